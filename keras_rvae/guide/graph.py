"""Record the network's operations as an ONNX graph."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from keras_rvae.guide.network import NORM_EPSILON

_OPSET, _IR_VERSION = 23, 11
_OPEN = 30.0  # holds a sigmoid at 1


@dataclass(frozen=True, eq=False)
class Value:
    graph: "Graph"
    name: str

    def __add__(self, other: Any) -> "Value":
        return self.graph.node("Add", self, other)

    def __mul__(self, other: Any) -> "Value":
        return self.graph.node("Mul", self, other)

    def __matmul__(self, other: Any) -> "Value":
        return self.graph.node("MatMul", self, other)

    def __getitem__(self, index: tuple[Any, slice]) -> "Value":
        start, stop = index[-1].start or 0, index[-1].stop or np.iinfo(np.int32).max
        return self.graph.node("Slice", self, [start], [stop], [-1])


class Graph:
    """The `Operations` of a network, on one channel. With `stateful`, each recurrent layer's state goes in and out."""

    def __init__(self, weights: Mapping[str, np.ndarray], *, stateful: bool) -> None:
        self._weights, self._stateful = weights, stateful
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[TensorProto] = []
        self._inputs: list[onnx.ValueInfoProto] = []
        self.states: dict[str, tuple[np.ndarray, Value]] = {}  # by input: its first value, and its next

    def input(self, name: str, shape: Sequence[int | str]) -> Value:
        self._inputs.append(helper.make_tensor_value_info(name, TensorProto.FLOAT, shape))
        return Value(self, name)

    def model(self, outputs: Sequence[Value]) -> onnx.ModelProto:
        results = [helper.make_tensor_value_info(value.name, TensorProto.FLOAT, None) for value in outputs]
        graph = helper.make_graph(self._nodes, "guide", self._inputs, results, self._constants)
        return helper.make_model(graph, opset_imports=[helper.make_opsetid("", _OPSET)], ir_version=_IR_VERSION)

    def node(self, kind: str, *inputs: Any, **attributes: Any) -> Value:
        name = f"{kind}_{len(self._nodes)}"
        self._nodes.append(helper.make_node(kind, [self._name_of(x) for x in inputs], [name], **attributes))
        return Value(self, name)

    def reshape(self, x: Value, shape: Sequence[int]) -> Value:
        return self.node("Reshape", x, shape)

    def transpose(self, x: Value, axes: Sequence[int]) -> Value:
        return self.node("Transpose", x, perm=axes)

    def concat(self, parts: Sequence[Value]) -> Value:
        return self.node("Concat", *parts, axis=-1)

    def relu(self, x: Value) -> Value:
        return self.node("Relu", x)

    def sigmoid(self, x: Value) -> Value:
        return self.node("Sigmoid", x)

    def stop_gradient(self, x: Value) -> Value:
        return x

    def normed(self, x: Value, width: int) -> Value:
        return self.node("RMSNormalization", x, np.ones(width), epsilon=NORM_EPSILON)

    def remembered(self, name: str, x: Value, lanes: int, *, backward: bool) -> Value:
        """As ONNX's GRU, whose update gate weighs the old state, with its reset gate held open."""

        def gates(ours: np.ndarray, reset: float = 0.0) -> np.ndarray:
            update, candidate = np.split(ours.T, 2)
            return np.concatenate([-2 * update, np.full_like(update, reset), candidate])[None]

        kernel, recurrent = self._weights[name], self._weights[f"{name}_recurrent"]
        units, bias = len(recurrent), gates(self._weights[f"{name}_bias"], _OPEN)
        outputs = self.node(
            "GRU",
            self.reshape(x, (-1, lanes, len(kernel))),
            *(gates(kernel), gates(recurrent), np.c_[bias, np.zeros_like(bias)]),
            *((None, self.input(name, (1, lanes, units))) if self._stateful else ()),
            hidden_size=units,
            direction="reverse" if backward else "forward",
            linear_before_reset=1,
        )
        if self._stateful:
            self._nodes[-1].output.append(last := f"next_{name}")
            self.states[name] = np.zeros((1, lanes, units), np.float32), Value(self, last)
        return self.reshape(outputs, (-1, units))

    def _name_of(self, operand: Any) -> str:
        if operand is None or isinstance(operand, Value):
            return operand.name if operand else ""
        array, name = np.asarray(operand), f"constant_{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(array.astype("f4" if array.dtype.kind == "f" else "i8"), name))
        return name
