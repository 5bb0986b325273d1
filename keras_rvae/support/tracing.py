"""Record NumPy code as an ONNX graph in float32, so that what runs in training and in a browser is written once.

A `Value` stands in for a real array and a `Complex` for a complex one. They know only what this package uses.
The first axis may have any length, such as the number of streams, so no operation may move it.
"""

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
_AFFINE = (np.add, np.subtract, np.multiply, np.divide)


class Graph:
    def __init__(self, prefix: str = "") -> None:
        """The body of a loop needs a `prefix` for its names."""
        self._prefix, self.has_free_axes = prefix, False
        self._nodes: list[tuple[str, list[str], list[str], dict[str, Any]]] = []
        self._constants: dict[tuple[Any, ...], tuple[str, np.ndarray]] = {}
        self._inputs: list[bytes] = []
        self._zeros: Value | None = None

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

    def in_each_row(self, constant: np.ndarray, like: "Value") -> Any:
        """A constant of shape (1, n), repeated for each row of `like`."""
        if not self.has_free_axes:
            return np.broadcast_to(constant, (like.shape[0], constant.shape[-1]))
        if self._zeros is None:
            self._zeros = np.where(like[..., :1] < 0, 0, 0)  # type: ignore[assignment]
        return self.node("Add", [self._zeros, constant.astype(float)], (1, constant.shape[-1]))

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
    """It remembers how it was made, so that the next step can be merged with the last.

    With a `line` it is another value times one number plus a second. With a `product` it is another value times a
    constant matrix. `flat` is the value that it was reshaped from.
    """

    dtype = np.dtype(np.float32)

    def __init__(self, graph: Graph, name: str, shape: tuple[int, ...]) -> None:
        self.graph, self.name, self.shape = graph, name, shape
        self.line: tuple[Value, float, float] | None = None
        self.product: tuple[Value, np.ndarray] | None = None
        self.flat = self

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "reduceat":  # Only sums along the last axis are traced.
            return self._sums(inputs[1])
        if any(isinstance(x, Complex) for x in inputs):
            return NotImplemented
        if ufunc is np.multiply and isinstance(inputs[1], np.ndarray) and inputs[1].dtype.kind == "c":
            return Complex(self * inputs[1].real, self * inputs[1].imag)
        if ufunc is np.square:
            return self * self
        is_logical = ufunc.__name__.startswith("bitwise")
        operands: list[Any] = [
            x if isinstance(x, Value) else np.asarray(x, bool if is_logical else float) for x in inputs
        ]
        if ufunc is np.multiply and self.product and not isinstance(operands[1], Value) and operands[1].ndim < 2:
            return self.product[0] @ (self.product[1] * operands[1])
        if ufunc in _AFFINE and not operands[1].shape:
            return self._on_its_line(lambda x: ufunc(x, operands[1]), is_a_product=ufunc in _AFFINE[2:])
        if ufunc in _AFFINE[:3] and not operands[0].shape:
            return self._on_its_line(
                lambda x: ufunc(operands[0], x),
                is_a_product=ufunc is np.multiply,
                sign=-1 if ufunc is np.subtract else 1,
            )
        if ufunc is np.matmul:
            leading = np.broadcast_shapes(*(x.shape[:-2] for x in operands))
            result = self.graph.node("MatMul", operands, (*leading, operands[0].shape[-2], operands[1].shape[-1]))
            result.product = None if isinstance(operands[1], Value) else (self, operands[1])
            return result
        return self.graph.node(_UFUNCS[ufunc.__name__], operands, np.broadcast_shapes(*(x.shape for x in operands)))

    def __array_function__(self, function: Callable[..., Any], types: Any, args: Any, options: Any) -> Any:
        if Complex in types:
            return NotImplemented
        if function is np.where:
            operands = [x if isinstance(x, Value) else np.asarray(x, float) for x in args]
            return self.graph.node("Where", operands, np.broadcast_shapes(*(x.shape for x in operands)))
        if function is np.clip:  # Only that from 0 to 1 is traced.
            x, scale, offset = self.line or (self, 1.0, 0.0)
            return self.graph.node("HardSigmoid", [x], self.shape, alpha=scale, beta=offset)
        parts = [
            x if isinstance(x, Value) else self.graph.in_each_row(x.reshape(-1, x.shape[-1])[:1], self) for x in args[0]
        ]
        likes, axis = [_like(part) for part in parts], options["axis"]
        if function is np.stack:  # The axis must be negative.
            return np.concatenate(parts, axis=axis + 1).reshape(np.stack(likes, axis).shape)  # type: ignore[arg-type]
        assert function is np.concatenate, function
        return parts[0] if len(parts) == 1 else self.graph.node("Concat", parts, function(likes, axis).shape, axis=axis)

    def __getitem__(self, index: Any) -> "Value":
        """An ellipsis, and then slices, or an array of places that slices of whole axes may follow."""
        shape, cuts = _like(self)[index].shape, [(-back, cut) for back, cut in enumerate(index[:0:-1], 1)]
        if isinstance(index[-1], np.ndarray):  # A product is quicker than picking single numbers.
            return self @ np.eye(self.shape[-1])[:, index[-1]]
        if isinstance(cuts[-1][1], np.ndarray):
            return self.graph.node("Gather", [self, cuts[-1][1]], shape, axis=cuts[-1][0])
        if shape == self.shape:
            return self
        starts, stops = zip(*(cut.indices(self.shape[axis])[:2] for axis, cut in cuts), strict=True)
        return self.graph.node("Slice", [self, starts, stops, [axis for axis, _ in cuts]], shape)

    def reshape(self, shape: Sequence[int]) -> "Value":
        if (shape := _like(self).reshape(shape).shape) in (self.shape, self.flat.shape):
            return self if shape == self.shape else self.flat
        result = self.graph.node("Reshape", [self.flat, (-1, *shape[1:])], shape)
        result.flat = self.flat
        return result

    def transpose(self, axes: Sequence[int]) -> "Value":
        return self.graph.node("Transpose", [self], [self.shape[axis] for axis in axes], perm=axes)

    def split(self, sizes: Sequence[int]) -> list["Value"]:
        """Along the last axis."""
        return self.graph.nodes("Split", [self, sizes], [(*self.shape[:-1], size) for size in sizes], axis=-1)

    def sigmoid(self) -> "Value":
        return self.graph.node("Sigmoid", [self], self.shape)

    def mean(self, axis: int, keepdims: bool) -> "Value":
        return self._reduced("ReduceMean", axis, keepdims)

    def max(self, axis: int, keepdims: bool) -> "Value":
        return self._reduced("ReduceMax", axis, keepdims)

    def prod(self, axis: int, keepdims: bool) -> "Value":
        return self._reduced("ReduceProd", axis, keepdims)

    def _reduced(self, kind: str, axis: int, keepdims: bool) -> "Value":
        shape = _like(self).sum(axis, keepdims=keepdims).shape
        return self.graph.node(kind, [self], shape, axes=[axis], keepdims=keepdims)

    def _on_its_line(self, step: Callable[[Any], Any], *, is_a_product: bool, sign: int = 1) -> "Value":
        x, scale, offset = self.line or (self, 1.0, 0.0)
        scale, offset = float(step(scale) if is_a_product else scale * sign), float(step(offset))
        result = x if scale == 1 else self.graph.node("Mul", [x, scale], self.shape)
        result = self.graph.node("Add", [result, offset], self.shape) if offset else result
        result = Value(self.graph, result.name, self.shape)
        result.line = x, scale, offset
        return result

    def _sums(self, starts: np.ndarray) -> "Value":
        bins = np.arange(starts[0], self.shape[-1])
        return self[..., starts[0] :] @ np.eye(len(starts))[np.searchsorted(starts, bins, "right") - 1]


class Complex(NDArrayOperatorsMixin):
    dtype = np.dtype(np.complex64)

    def __init__(self, real: Any, imag: Any) -> None:
        self.real, self.imag, self.shape = real, imag, real.shape

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "reduceat":
            return self._each(lambda part: ufunc.reduceat(part, inputs[1], axis=-1))
        if ufunc is np.absolute:
            return np.sqrt(np.square(self.real) + np.square(self.imag))
        x, y = inputs
        if y.dtype.kind != "c":
            return x._each(lambda part: ufunc(part, y))
        if ufunc is not np.multiply:
            return Complex(ufunc(x.real, y.real), ufunc(x.imag, y.imag))
        return Complex(x.real * y.real - x.imag * y.imag, x.real * y.imag + x.imag * y.real)

    def __array_function__(self, function: Callable[..., Any], types: Any, args: Any, options: Any) -> "Complex":
        return Complex(*(function([getattr(x, part) for x in args[0]], **options) for part in ("real", "imag")))

    def __getitem__(self, index: tuple[Any, ...]) -> "Complex":
        return self._each(lambda part: part[index])

    def conj(self) -> "Complex":
        return Complex(self.real, self.imag * -1)

    def reshape(self, shape: Sequence[int]) -> "Complex":
        return self._each(lambda part: part.reshape(shape))

    def _each(self, function: Callable[[Any], Any]) -> "Complex":
        return Complex(function(self.real), function(self.imag))


class Memory:
    """All that a graph keeps from one call to the next: a row of `state` for each row of its input, zeros at first.

    `parts` holds it by name, with the rows of one input row together. The caller replaces them with their next values.
    """

    def __init__(self, state: Value, shapes: dict[str, tuple[int, int]]) -> None:
        self._state, self._sizes = state, {name: math.prod(shape) for name, shape in shapes.items()}
        self._before = dict(zip(shapes, state.split(list(self._sizes.values())), strict=True))
        self.parts: dict[str, Any] = {name: part.reshape((-1, shapes[name][1])) for name, part in self._before.items()}

    def packed(self, switch: Value, count: int) -> Any:
        """The next state. Its last `count` parts are renewed only where `switch`, which is 0 or 1, says so."""
        flat = [self.parts[name].reshape((-1, size)) for name, size in self._sizes.items()]
        new = np.concatenate(flat[-count:], axis=-1)
        before = self._state[..., -new.shape[-1] :]
        return np.concatenate([*flat[:-count], new * switch + before * (1 - switch)], axis=-1)


def _like(operand: Any) -> np.ndarray:
    return np.zeros(operand.shape, bool)
