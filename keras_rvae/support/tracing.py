"""Record NumPy code as an ONNX graph in float32, so that what runs in training and in a browser is written once.

A `Value` stands in for a real array and a `Complex` for a complex one. They know only what this package uses.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from keras_rvae import __version__
from keras_rvae.support import onnx_format

_UFUNCS = {
    **{"add": "Add", "subtract": "Sub", "multiply": "Mul", "divide": "Div", "power": "Pow", "matmul": "MatMul"},
    **{"negative": "Neg", "absolute": "Abs", "sqrt": "Sqrt", "exp": "Exp", "log": "Log", "tanh": "Tanh"},
    **{"maximum": "Max", "minimum": "Min", "less": "Less", "greater": "Greater", "greater_equal": "GreaterOrEqual"},
    **{"bitwise_and": "And", "bitwise_or": "Or"},
}


class Graph:
    def __init__(self, prefix: str = "") -> None:
        """The body of a loop needs a `prefix` for its names."""
        self._prefix, self.has_free_axes = prefix, False
        self._nodes: list[tuple[str, list[str], list[str], dict[str, Any]]] = []
        self._constants: dict[tuple[Any, ...], tuple[str, np.ndarray]] = {}
        self._inputs: list[bytes] = []

    def input(self, name: str, shape: Sequence[int | str]) -> "Value":
        """An axis with a name may have any length. It is traced as 1."""
        self.has_free_axes |= any(isinstance(size, str) for size in shape)
        self._inputs.append(onnx_format.value_info(self._prefix + name, shape))
        return Value(self, self._prefix + name, tuple(1 if isinstance(size, str) else size for size in shape))

    def node(self, kind: str, inputs: Sequence[Any], shape: Sequence[int], **attributes: Any) -> "Value":
        return self.nodes(kind, inputs, [shape], **attributes)[0]

    def nodes(self, kind: str, inputs: Sequence[Any], shapes: Sequence[Sequence[int]], **attributes: Any) -> list[Any]:
        """The outputs of one operator."""
        names = [f"{self._prefix}{kind}_{len(self._nodes)}_{index}" for index in range(len(shapes))]
        self._nodes.append((kind, [self._name_of(x) for x in inputs], names, attributes))
        return [Value(self, name, tuple(shape)) for name, shape in zip(names, shapes, strict=True)]

    def model(self, outputs: dict[str, Any], **metadata: str) -> bytes:
        return onnx_format.model(self.serialized(outputs), __version__, metadata)

    def serialized(self, outputs: dict[str, Any]) -> bytes:
        outputs = {self._prefix + name: value for name, value in outputs.items()}
        results = [onnx_format.value_info(name, None if self.has_free_axes else x.shape) for name, x in outputs.items()]
        # An operator's result takes the name of its output, and is copied only if it needs a second name.
        names = {x.name: name for name, x in outputs.items()}
        copies: list[Any] = [("Identity", [x.name], [name], {}) for name, x in outputs.items() if names[x.name] != name]
        needed, nodes = set(outputs), []
        for kind, *ends, attributes in reversed(self._nodes + copies):
            inputs, made = ([names.get(name, name) for name in end] for end in ends)
            if not needed.isdisjoint(made):  # A run time would compute even what no output needs.
                needed.update(inputs)
                nodes.append(onnx_format.node(kind, inputs, made, attributes))
        constants = [onnx_format.tensor(name, array) for name, array in self._constants.values() if name in needed]
        return onnx_format.graph(nodes[::-1], constants, self._inputs, results)

    def _name_of(self, operand: Any) -> str:
        if isinstance(operand, Value):
            return operand.name
        array = np.asarray(operand)
        array = array.astype({"f": np.float32, "b": bool}.get(array.dtype.kind, np.int64))
        key = (array.dtype, array.shape, array.tobytes())
        return self._constants.setdefault(key, (f"{self._prefix}constant_{len(self._constants)}", array))[0]


class Value(NDArrayOperatorsMixin):
    dtype = np.dtype(np.float32)

    def __init__(self, graph: Graph, name: str, shape: tuple[int, ...]) -> None:
        self.graph, self.name, self.shape = graph, name, shape

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "reduceat":  # Only sums along the last axis are traced.
            starts, bins = inputs[1], np.arange(inputs[1][0], self.shape[-1])
            return self[..., starts[0] :] @ np.eye(len(starts))[np.searchsorted(starts, bins, "right") - 1]
        if any(isinstance(x, Complex) for x in inputs):
            return NotImplemented
        if ufunc is np.multiply and isinstance(inputs[1], np.ndarray) and inputs[1].dtype.kind == "c":
            return Complex(self * _parts(inputs[1], len(self.shape)))
        if ufunc is np.square:
            return self * self
        is_logical = ufunc.__name__.startswith("bitwise")
        operands = [x if isinstance(x, Value) else np.asarray(x, bool if is_logical else float) for x in inputs]
        shape = (
            (*operands[0].shape[:-1], operands[1].shape[-1])
            if ufunc is np.matmul
            else np.broadcast_shapes(*(x.shape for x in operands))
        )
        return self.graph.node(_UFUNCS[ufunc.__name__], operands, shape)

    def __array_function__(self, function: Callable[..., Any], types: Any, args: Any, options: Any) -> Any:
        if Complex in types:
            return NotImplemented
        if function is np.where:
            operands = [x if isinstance(x, Value) else np.asarray(x, float) for x in args]
            return self.graph.node("Where", operands, np.broadcast_shapes(*(x.shape for x in operands)))
        parts, axis = args[0], options["axis"]
        likes = [_like(part) for part in parts]
        if function is np.stack:  # The axis must be negative.
            return np.concatenate(parts, axis=axis + 1).reshape(np.stack(likes, axis).shape)  # type: ignore[arg-type]
        assert function is np.concatenate, function
        return parts[0] if len(parts) == 1 else self.graph.node("Concat", parts, function(likes, axis).shape, axis=axis)

    def __getitem__(self, index: Any) -> "Value":
        """An array of places in the first axis. Or an ellipsis, and then such an array or slices."""
        shape = _like(self)[index].shape
        if isinstance(index, np.ndarray):
            return self.graph.node("Gather", [self, index], shape, axis=0)
        if isinstance(index[-1], np.ndarray):
            return self.graph.node("GatherElements", [self, np.broadcast_to(index[-1], shape)], shape, axis=-1)
        cuts = [(-back, cut) for back, cut in enumerate(index[:0:-1], 1)]
        if shape == self.shape:
            return self
        starts, stops = zip(*(cut.indices(self.shape[axis])[:2] for axis, cut in cuts), strict=True)
        return self.graph.node("Slice", [self, starts, stops, [axis for axis, _ in cuts]], shape)

    def reshape(self, shape: Sequence[int]) -> "Value":
        result = _like(self).reshape(shape).shape
        return (
            self
            if result == self.shape and not self.graph.has_free_axes
            else self.graph.node("Reshape", [self, shape], result)
        )

    def transpose(self, axes: Sequence[int]) -> "Value":
        return self.graph.node("Transpose", [self], [self.shape[axis] for axis in axes], perm=axes)

    def sigmoid(self) -> "Value":
        return self.graph.node("Sigmoid", [self], self.shape)

    def mean(self, axis: int, keepdims: bool) -> "Value":
        return self._reduced("ReduceMean", axis, keepdims)

    def max(self, axis: int, keepdims: bool) -> "Value":
        return self._reduced("ReduceMax", axis, keepdims)

    def _reduced(self, kind: str, axis: int, keepdims: bool) -> "Value":
        shape = _like(self).sum(axis, keepdims=keepdims).shape
        return self.graph.node(kind, [self], shape, axes=[axis], keepdims=keepdims)


class Complex(NDArrayOperatorsMixin):
    """Its first axis has a length of 1, which in `parts` is 2: the real and the imaginary."""

    dtype = np.dtype(np.complex64)

    def __init__(self, parts: Any) -> None:
        self.parts, self.shape = parts, (1, *parts.shape[1:])

    @property
    def real(self) -> Value:
        return self.parts[np.array([0])]

    @property
    def imag(self) -> Value:
        return self.parts[np.array([1])]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "reduceat":
            return Complex(ufunc.reduceat(self.parts, inputs[1], axis=-1))
        if ufunc is np.absolute:
            return np.sqrt(np.square(self.real) + np.square(self.imag))
        x, y = inputs if inputs[0].dtype.kind == "c" else inputs[::-1]
        if ufunc is not np.multiply:
            return Complex(ufunc(*(_parts(operand, len(self.shape)) for operand in inputs)))
        parts = _parts(x, len(self.shape))
        if y.dtype.kind != "c":
            return Complex(parts * y)
        return Complex(parts * y.real + parts[np.array([1, 0])] * (y.imag * -self._conjugating()))

    def __array_function__(self, function: Callable[..., Any], types: Any, args: Any, options: Any) -> "Complex":
        return Complex(function([_parts(x, len(self.shape)) for x in args[0]], **options))

    def __getitem__(self, index: tuple[Any, ...]) -> "Complex":
        return Complex(self.parts[index])

    def conj(self) -> "Complex":
        return Complex(self.parts * self._conjugating())

    def reshape(self, shape: Sequence[int]) -> "Complex":
        return Complex(self.parts.reshape((2, *shape[1:])))

    def _conjugating(self) -> np.ndarray:
        return np.reshape([1.0, -1.0], (2, *[1] * (len(self.shape) - 1)))


class Memory:
    """The input "state": all that a graph keeps from one call to the next, in one vector that starts as zeros.

    `groups` holds its parts by name. The caller replaces them with their next values.
    """

    def __init__(self, graph: Graph, shapes: Sequence[dict[str, tuple[int, int]]]) -> None:
        sizes = [math.prod(shape) for group in shapes for shape in group.values()]
        self._state = graph.input("state", [sum(sizes)]).reshape((1, -1))
        parts = iter(graph.nodes("Split", [self._state, sizes], [(1, size) for size in sizes], axis=1))
        self.groups = [{name: next(parts).reshape(shape) for name, shape in group.items()} for group in shapes]
        self._switches: dict[tuple[int, str], Value] = {}

    def renew_only_if(self, switch: Value, group: dict[str, Any], names: Sequence[str]) -> None:
        """`switch` is 0 or 1. The parts must lie together."""
        self._switches |= dict.fromkeys([(id(group), name) for name in names], switch)

    def packed(self) -> Any:
        """The next state."""
        parts = [(self._switches.get((id(group), name)), x) for group in self.groups for name, x in group.items()]
        pieces, start = [], 0
        for _, run in itertools.groupby(parts, lambda part: id(part[0])):
            (switch, *_), values = zip(*run, strict=True)
            piece = np.concatenate([value.reshape((1, -1)) for value in values], axis=-1)
            before, start = self._state[..., start : start + piece.shape[-1]], start + piece.shape[-1]
            pieces.append(piece if switch is None else switch * piece + (1 - switch) * before)
        return np.concatenate(pieces, axis=-1).reshape((-1,))


def _parts(operand: Any, n_axes: int) -> Any:
    if isinstance(operand, Complex):
        return operand.parts
    constant = np.array(operand, ndmin=n_axes)
    return np.concatenate([constant.real, constant.imag])


def _like(operand: Any) -> np.ndarray:
    return np.zeros(operand.shape, bool)
