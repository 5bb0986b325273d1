"""TensorFlow and Keras without their start-up notices. Every other module takes them from here."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager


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


# A user who sets a log level, or has imported TensorFlow already, keeps their own choice.
if "tensorflow" not in sys.modules and os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3") == "3":
    os.environ.setdefault("KERAS_BACKEND", "tensorflow")
    with _held_stderr():
        import tensorflow

        tensorflow.config.list_physical_devices()

import keras  # noqa: E402
import tensorflow as tf  # noqa: E402

__all__ = ["keras", "tf"]

if keras.backend.backend() != "tensorflow":
    raise ImportError(
        f"keras_rvae needs Keras on TensorFlow, not {keras.backend.backend()}: set KERAS_BACKEND=tensorflow"
    )
