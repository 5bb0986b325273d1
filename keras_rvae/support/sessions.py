"""ONNX Runtime, on one thread: blocks, recordings and streams have their own."""

import os
from typing import Any

# It would report its use to its makers, over the network. A user who sets the variable keeps their own choice.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import onnxruntime

# The variable comes too late if ONNX Runtime was imported before us, and Windows does not read it.
if os.environ["ORT_DISABLE_TELEMETRY"] == "1":
    onnxruntime.disable_telemetry_events()


def session_of(model: bytes | str, *, fixed_shapes: bool = True) -> Any:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.enable_mem_pattern = fixed_shapes  # Otherwise it would keep a plan for every length of clip.
    return onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
