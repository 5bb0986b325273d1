"""The one gate for audio given in memory or by path: check it, and note how to hand it back."""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from keras_rvae.media.read import naming_the_audio, read_with_notice
from keras_rvae.media.sources import is_path
from keras_rvae.signal.limits import check_rate
from keras_rvae.signal.samples import from_float, to_float
from keras_rvae.signal.stft import N_BINS

Origin = tuple[int, bool]  # a waveform's length, and whether its channels came last

MOST_CHANNELS_LAST = 8
_STFT_EXPECTED = f"a complex STFT of shape ({N_BINS}, frames), from a window of 1024 and a hop of 256 at 16 kHz"


class Spectrogram(np.ndarray):
    """An STFT that carries its waveform's length and layout through a pipeline. A slice forgets them."""

    origin: Origin | None = None

    @staticmethod
    def of(array: np.ndarray, origin: Origin | None) -> "Spectrogram":
        tagged = array.view(Spectrogram)
        tagged.origin = origin
        return tagged

    def __reduce_ex__(self, protocol: Any) -> Any:
        return Spectrogram.of, (np.asarray(self), self.origin)


@dataclass(frozen=True)
class Signal:
    """Checked audio: `rows` holds a waveform (samples,) or an STFT (513, frames) for each channel."""

    rows: np.ndarray
    rate: int
    shape: tuple[int, ...]  # before the channels were flattened into rows
    transposed: bool
    origin: Origin | None = None
    notices: list[str] = field(default_factory=list)  # for the user: of damage to its file, and from its enhancement

    @property
    def is_stft(self) -> bool:
        return self.rows.dtype.kind == "c"

    def as_float(self, row: int) -> np.ndarray:
        return self.rows[row].astype(np.complex128) if self.is_stft else to_float(self.rows[row])

    def like_input(self, rows: np.ndarray) -> np.ndarray:
        """Rows on the scale of `as_float`, in the shape and the dtype that came in."""
        array = from_float(rows, self.rows.dtype).reshape(self.shape)
        array = np.ascontiguousarray(array.swapaxes(-1, -2)) if self.transposed else array
        return array if self.origin is None else Spectrogram.of(array, self.origin)


def is_file(item: object) -> bool:
    """A path, or an open file."""
    return is_path(item) or hasattr(item, "read")


def is_record(item: object) -> bool:
    """Audio as Hugging Face's datasets give it: a dictionary, or a decoder that answers to the same keys."""
    return isinstance(item, Mapping) or hasattr(item, "get_all_samples")


def as_items(X: Any) -> tuple[list[Any], bool]:
    """The recordings in `X`, and whether it was a collection of them and not a single one."""
    if hasattr(X, "__array__"):
        array = np.asanyarray(X)
        if array.dtype.kind not in "OU":
            return [array], False
        if array.ndim == 0:
            return [array.item()], False
        X = array[:, 0] if array.shape[1:] == (1,) else array  # a table's one column of paths
        X = X.tolist()
    if is_file(X) or is_record(X) or isinstance(X, bytes | bytearray | memoryview) or not hasattr(X, "__iter__"):
        return [X], False
    if hasattr(X, "toarray"):
        raise TypeError("sparse input is not supported: audio is a dense array")
    items = list(X)
    if items and all(isinstance(item, int | float | np.number) for item in items):
        return [np.array(items, dtype=None if isinstance(items[0], np.number) else float)], False
    return items, True


@contextmanager
def naming_the_item(index: int | None) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        if index is None:
            raise
        raise (TypeError if isinstance(error, TypeError) else ValueError)(f"item {index}: {error}") from error


def admit(item: Any, rate: int) -> Signal:
    """Check one recording. `rate` is that of a bare waveform: a file has its own. Damage gives a warning."""
    signal = admit_quietly(item, rate)
    while signal.notices:
        warnings.warn(signal.notices.pop(), stacklevel=4)
    return signal


def admit_quietly(item: Any, rate: int) -> Signal:
    if isinstance(item, Signal):
        return item
    if is_record(item):
        item, rate = unpacked(item, rate)
    if is_file(item):
        with naming_the_audio(item):
            samples, rate, notice = read_with_notice(item)
        several = len(samples) > 1  # shaped as soundfile.read gives it
        shape = samples.shape if several else samples.shape[1:]
        return Signal(samples, rate, shape, several, notices=[notice] if notice else [])
    array = finite_array(item)
    if array.dtype.kind == "c":
        if N_BINS not in array.shape[-2:] or array.ndim < 2:
            raise ValueError(f"expected {_STFT_EXPECTED}, got a complex array of shape {array.shape}")
        transposed, signal_axes = array.shape[-2] != N_BINS, 2
    else:
        if _is_magnitude_spectrogram(array):
            raise ValueError(f"this looks like a magnitude spectrogram, which has no phase: expected {_STFT_EXPECTED}")
        transposed = has_channels_last(array.shape)
        signal_axes = 1
    array = array.swapaxes(-1, -2) if transposed else array
    rows, origin = (
        array.reshape(-1, *array.shape[-signal_axes:]),
        item.origin if isinstance(item, Spectrogram) else None,
    )
    return Signal(rows, check_rate(rate), array.shape, transposed, origin)


def has_channels_last(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and shape[1] <= MOST_CHANNELS_LAST and shape[0] > shape[1]


def unpacked(record: Any, rate: int) -> tuple[Any, int]:
    """A record's waveform and rate, or its file if it was not decoded."""
    if not isinstance(record, Mapping) or (record.get("array") is not None and "sampling_rate" in record):
        return record["array"], check_rate(record["sampling_rate"])
    if "array" not in record and (record.get("bytes") or record.get("path")):
        return io.BytesIO(record["bytes"]) if record.get("bytes") else record["path"], rate
    raise TypeError(f"a dictionary of audio needs the keys 'array' and 'sampling_rate', got {list(record)[:8]}")


def finite_array(item: Any) -> np.ndarray:
    if isinstance(item, bytes | bytearray | memoryview):
        raise TypeError(
            "got bytes: wrap a file's bytes in io.BytesIO, or decode them into an array, as with numpy.frombuffer"
        )
    array = np.asarray(item)
    if isinstance(item, list | tuple) and array.dtype.kind == "i":
        array = array.astype(float)  # Python's integers have no full scale
    if array.dtype.kind not in "fiuc" or array.ndim == 0:
        kind = f"an array of {array.dtype}" if array.ndim else type(item).__name__
        raise TypeError(f"expected a waveform, a complex STFT or a path, got {kind}")
    if array.size == 0:
        raise ValueError(f"the array is empty: its shape is {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError("the audio contains NaN or infinity")
    return array


def _is_magnitude_spectrogram(array: np.ndarray) -> bool:
    """Sound swings both ways. Rows of 513 values that never do are a spectrum."""
    if array.ndim < 2 or array.dtype.kind != "f" or N_BINS not in array.shape[-2:]:
        return False
    return bool(array.min() >= 0 and array.max() > 0)
