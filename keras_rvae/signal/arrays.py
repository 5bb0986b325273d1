"""Audio in memory: check it, and note how to hand it back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from keras_rvae.signal.limiter import highest_of, with_room
from keras_rvae.signal.limits import check_rate
from keras_rvae.signal.samples import from_float, to_float
from keras_rvae.signal.stft import HOP, N_BINS, RATE

Origin = tuple[int, bool]  # a waveform's length, and whether its channels came last

MOST_CHANNELS_LAST = 8
_CHUNK_SECONDS = 0.2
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
    shape: tuple[int, ...]  # the shape before the channels were flattened into rows
    transposed: bool
    origin: Origin | None = None
    notices: list[str] = field(default_factory=list)  # warnings of damage to its file, and from its enhancement
    is_recording: bool = False  # It came from a file or a decoded record, so its rows are surely channels.

    @property
    def is_stft(self) -> bool:
        return self.rows.dtype.kind == "c"

    @property
    def seconds(self) -> float:
        return (self.rows.shape[-1] - 1) * HOP / RATE if self.is_stft else self.rows.shape[-1] / self.rate

    @property
    def n_channels(self) -> int:
        """The axis before the signal's own. Any before that make a batch."""
        return (1, *self.shape)[-3 if self.is_stft else -2]

    def as_float(self) -> np.ndarray:
        return self.rows.astype(np.complex128) if self.is_stft else to_float(self.rows)

    def limited(self, rows: np.ndarray, n_joint: int) -> np.ndarray:
        """With room for their peaks, if integers came in."""
        if self.rows.dtype.kind not in "iu":
            return rows
        highest = highest_of(8 * self.rows.dtype.itemsize)
        groups = (with_room([part], self.rate, highest) for part in np.split(rows, len(rows) // n_joint))
        return np.concatenate([np.concatenate(list(chunks), axis=1) for chunks in groups])

    def like_input(self, rows: np.ndarray) -> np.ndarray:
        """Rows on the scale of `as_float`, in the shape and the dtype that came in."""
        array = from_float(rows, self.rows.dtype).reshape(self.shape)
        array = np.ascontiguousarray(array.swapaxes(-1, -2)) if self.transposed else array
        return array if self.origin is None else Spectrogram.of(array, self.origin)


def signal_of(item: Any, rate: int) -> Signal:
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


def is_chunk(item: object, rate: int) -> bool:
    """Whether a waveform is so short that it is probably a piece of a stream."""
    if not isinstance(item, np.ndarray) or item.dtype.kind == "c":
        return False
    return bool(item.shape[0 if has_channels_last(item.shape) else -1] < _CHUNK_SECONDS * rate)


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
