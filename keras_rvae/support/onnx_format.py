"""The few messages of the ONNX format that a traced graph needs, as bytes. The numbers are those of `onnx.proto`.

The package `onnx` could write them, but importing it takes longer than all the rest of a first result, and on a Mac
it can hang a TensorFlow that is imported after it. The tests check our files with it.
"""

import struct
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_OPSET, _IR_VERSION = 17, 8  # The run times of phones and browsers know these.
_TYPES = {"float32": 1, "int64": 7, "bool": 9}


def tensor(name: str, array: np.ndarray) -> bytes:
    return _message({1: list(array.shape), 2: _TYPES[array.dtype.name], 8: name, 9: array.tobytes()})


def value_info(name: str, shape: Sequence[int | str] | None) -> bytes:
    """The name and shape of a float32 tensor."""
    axes = [] if shape is None else _message({1: [_message({2 if isinstance(n, str) else 1: n}) for n in shape]})
    return _message({1: name, 2: _message({1: _message({1: _TYPES["float32"], 2: axes})})})


def node(kind: str, inputs: list[str], outputs: list[str], attributes: Mapping[str, Any]) -> bytes:
    """An attribute is a number, a list of integers, or a `graph`."""
    return _message({1: inputs, 2: outputs, 4: kind, 5: [_attribute(*pair) for pair in attributes.items()]})


def _attribute(name: str, value: Any) -> bytes:
    if isinstance(value, float):
        return _message({1: name, 20: 1}) + _varint(2 << 3 | 5) + struct.pack("<f", value)
    if isinstance(value, bytes):
        return _message({1: name, 6: value, 20: 5})
    return _message({1: name} | ({8: list(value), 20: 7} if np.ndim(value) else {3: value, 20: 2}))


def graph(nodes: list[bytes], constants: list[bytes], inputs: list[bytes], outputs: list[bytes]) -> bytes:
    return _message({1: nodes, 2: "keras_rvae", 5: constants, 11: inputs, 12: outputs})


def model(graph: bytes, version: str, metadata: Mapping[str, str]) -> bytes:
    entries = [_message({1: key, 2: value}) for key, value in metadata.items()]
    return _message({1: _IR_VERSION, 2: "keras-rvae", 3: version, 7: graph, 8: _message({2: _OPSET}), 14: entries})


def _message(fields: Mapping[int, Any]) -> bytes:
    parts = []
    for number, values in fields.items():
        for value in values if isinstance(values, list) else [values]:
            value = value.encode() if isinstance(value, str) else value
            is_long = isinstance(value, bytes)
            parts += [_varint(number << 3 | 2 * is_long), _varint(len(value) if is_long else int(value) % 2**64)]
            parts += [value] if is_long else []
    return b"".join(parts)


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)
