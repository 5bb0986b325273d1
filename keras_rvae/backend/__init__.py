"""TensorFlow and Keras without their start-up notices. Every other module takes them from here."""

import functools
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager


def _wrong_backend(name: str) -> ImportError:
    return ImportError(f"keras_rvae needs Keras on TensorFlow, not on {name}: set KERAS_BACKEND=tensorflow")


# Checked before Keras loads: with a backend that is not installed, its own error would not name the variable.
if "keras" not in sys.modules and (_chosen := os.environ.get("KERAS_BACKEND") or "tensorflow") != "tensorflow":
    raise _wrong_backend(_chosen)
if "keras" not in sys.modules:
    os.environ["KERAS_BACKEND"] = "tensorflow"

# TensorFlow then keeps its buffers. Mapping them afresh for each step takes a third of a training's time.
os.environ.setdefault("TF_CPU_ALLOCATOR_USE_BFC", "true")

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
# Otherwise TensorFlow reserves all of a GPU's memory as it starts, even if nothing ever runs there.
os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")

try:
    import keras
    import tensorflow as tf
except Exception as error:
    _cause = str(error).strip().partition("\n")[0]
    raise ImportError(
        f"EM and training need TensorFlow, which is not installed or does not load ({type(error).__name__}: {_cause}): "
        "install keras-rvae with all its dependencies, or use the preset instant"
    ) from error

__all__ = ["enhancing_device", "in_float32", "keras", "tf", "xla_works"]

if keras.backend.backend() != "tensorflow":
    raise _wrong_backend(keras.backend.backend())


@contextmanager
def in_float32() -> Iterator[None]:
    """Layers and optimizers take their type from Keras's settings, which go back to the user's afterwards."""
    floatx, policy = keras.config.floatx(), keras.config.dtype_policy()
    keras.config.set_floatx("float32")
    keras.config.set_dtype_policy("float32")
    try:
        yield
    finally:
        if floatx != "float32":  # Otherwise this could undo what an outer block on another thread has put back.
            keras.config.set_floatx(floatx)
        keras.config.set_dtype_policy(policy)


def enhancing_device() -> AbstractContextManager[None]:
    """A block is too small to gain from a GPU, which the program around us may need."""
    return tf.device(os.environ.get("KERAS_RVAE_DEVICE", "/CPU:0"))


@functools.cache
def xla_works() -> bool:
    """Some builds of TensorFlow cannot compile for the CPU."""
    try:
        with enhancing_device():
            tf.function(tf.negative, jit_compile=True, autograph=False)(tf.zeros(1))
    except tf.errors.OpError:
        warnings.warn("this TensorFlow cannot compile with XLA, so it runs uncompiled and slower", stacklevel=2)
        return False
    return True
