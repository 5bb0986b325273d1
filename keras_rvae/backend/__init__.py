"""TensorFlow and Keras without their start-up notices. Every other module takes them from here."""

import functools
import os
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

_PROBING = threading.Lock()


@contextmanager
def _held_stderr() -> Iterator[None]:
    """Drop what is written to descriptor 2, unless the block fails.

    TensorFlow prints some notices before it reads its log level.
    """
    try:
        original = os.dup(2)
    except OSError:  # no standard error, as under pythonw
        yield
        return
    with tempfile.TemporaryFile() as held:
        os.dup2(held.fileno(), 2)
        try:
            yield
        except BaseException:
            held.seek(0)
            os.write(original, held.read())
            raise
        finally:
            os.dup2(original, 2)
            os.close(original)


def _wrong_backend(name: str) -> ImportError:
    return ImportError(f"keras_rvae needs Keras on TensorFlow, not on {name}: set KERAS_BACKEND=tensorflow")


# Checked before Keras loads: with a backend that is not installed, its own error would not name the variable.
if "keras" not in sys.modules and (_chosen := os.environ.get("KERAS_BACKEND") or "tensorflow") != "tensorflow":
    raise _wrong_backend(_chosen)
if "keras" not in sys.modules:
    os.environ["KERAS_BACKEND"] = "tensorflow"

# TensorFlow then keeps its buffers. Mapping them afresh for each step takes a third of a training's time.
os.environ.setdefault("TF_CPU_ALLOCATOR_USE_BFC", "true")

# A user who sets a log level, or has imported TensorFlow already, keeps their own choice.
if "tensorflow" not in sys.modules and os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3") == "3":
    with _held_stderr():
        import tensorflow

        tensorflow.config.list_physical_devices()

import keras  # noqa: E402
import tensorflow as tf  # noqa: E402

__all__ = ["in_float32", "keras", "tf", "xla_works"]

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
        if floatx != "float32":  # or this could undo what an outer block on another thread has put back
            keras.config.set_floatx(floatx)
        keras.config.set_dtype_policy(policy)


@functools.cache
def xla_works() -> bool:
    """Some builds of TensorFlow cannot compile for the CPU."""
    try:
        # Some versions announce their first compilation at any log level.
        with _PROBING, _held_stderr() if os.environ.get("TF_CPP_MIN_LOG_LEVEL") == "3" else nullcontext():
            tf.function(tf.negative, jit_compile=True, autograph=False)(tf.zeros(1))
    except tf.errors.OpError:
        warnings.warn("this TensorFlow cannot compile with XLA, so it runs uncompiled and slower", stacklevel=2)
        return False
    return True
