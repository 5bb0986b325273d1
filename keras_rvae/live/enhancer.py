"""`LiveEnhancer`: chunks in, chunks of the same shape out."""

import copy
import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from keras_rvae.guide.weights import causal_guide
from keras_rvae.live.graph import Plan
from keras_rvae.live.stream import LiveEnhancement, Stream, advance
from keras_rvae.media.stream import StrPath
from keras_rvae.parameters.settings import check_values
from keras_rvae.signal.arrays import MOST_CHANNELS_LAST, finite_array, has_channels_last
from keras_rvae.signal.limiter import Limiter, highest_of
from keras_rvae.signal.limits import MAX_CHANNELS, check_channels, check_rate
from keras_rvae.signal.samples import from_float, to_float
from keras_rvae.signal.stft import hop_at
from keras_rvae.storage.bundled import BUNDLED

_MOST_UNDECIDED = 16  # This many chunks of up to 8 samples are less than the latency at any rate.
_LARGEST_SAMPLE = 1e300


class LiveEnhancer:
    """Removes noise from a stream as it comes, with a causal guide. It runs no EM, and no TensorFlow.

    Parameters
    ----------
    sample_rate : int
    weights : "librispeech" or path
        The bundled causal guide, or a model file from ``fit(..., live=True)``.
    max_attenuation_db : float or None
        The most that any bin is turned down.
    dereverb : float
        How much of a room's late reverberation goes, from 0 to 1.
    channels : {"auto", "joint", "separate"}
        With "joint", up to 8 channels that hear one voice share a gain, which keeps it in its place.
        Chunks are bare arrays, so "auto" means "separate".

    Examples
    --------
    >>> stream = LiveEnhancer(sample_rate=48_000)
    >>> stream.process(np.zeros((960, 2), np.int16)).shape
    (960, 2)
    >>> stream.flush().shape == (stream.latency, 2)
    True
    """

    def __init__(
        self,
        sample_rate: int = 16_000,
        *,
        weights: StrPath = BUNDLED,
        max_attenuation_db: float | None = None,
        dereverb: float = 1.0,
        channels: str = "auto",
    ) -> None:
        check_values(max_attenuation_db=max_attenuation_db, dereverb=dereverb, channels=channels)
        self._rate = check_rate(sample_rate)
        self._settings = LiveEnhancement(causal_guide(weights), dereverb, max_attenuation_db, channels)
        self.reset()

    @property
    def sample_rate(self) -> int:
        return self._rate

    @property
    def latency(self) -> int:
        """By how many samples the output trails the input: one short of the guide's window."""
        return Plan(self._settings.guide, self._rate, self._settings.dereverb).window - 1

    @property
    def speech_presence(self) -> float:
        """From 0 to 1, how surely the newest output holds speech: the highest of the channels."""
        return self._streams[0].presence if self._streams else 0.0

    def process(self, chunk: ArrayLike) -> np.ndarray:
        """The stream's next samples, `latency` samples late, in the shape and dtype of `chunk`.

        A chunk is (samples,), (samples, channels) or (channels, samples), of any length. One that is
        refused leaves the stream as it was.
        """
        self._take(array := _checked(chunk), self._time_axes(array))
        advance(self._streams)
        return self._answer(array)

    def flush(self) -> np.ndarray:
        """The last `latency` samples, laid out like the last chunk. The next chunk starts a new stream."""
        if self._undecided:
            self._begin(self._undecided[-1], self._time_axes(self._undecided[-1])[0])
        if not self._channels:
            return np.zeros(self.latency, np.float32)
        tail, hop = self._streams[0].end(), hop_at(self._rate)
        rows = np.concatenate(
            [self._ready, *self._limited(np.split(tail, range(hop, tail.shape[1], hop), axis=1))], axis=1
        )
        tail = self._like_last(rows)
        self.reset()
        return tail

    def reset(self) -> None:
        """Start a new stream, and drop the samples that `flush` would give."""
        self._channels, self._streams = 0, list[Stream]()  # It has one stream, once the channels are known.
        self._undecided: list[np.ndarray] = []

    def __copy__(self) -> Self:
        """A stream of its own, which goes on from the same place."""
        return copy.deepcopy(self)

    def _time_axes(self, array: np.ndarray) -> list[int]:
        """The axes that could be time, given the stream so far. The likeliest comes first."""
        if not array.size:
            return []
        if self._channels:
            if _count(array, self._axis) == self._channels:
                return [self._axis]
            axes = [axis for axis in (self._axis, -1 - self._axis) if _count(array, axis) == self._channels]
            # Only a mono stream may change how it lies: in any other, that is a chunk of other channels.
            axes = axes if self._channels == 1 else [axis for axis in axes if axis == self._axis]
        else:
            usual = (
                0
                if has_channels_last(array.shape) or (array.ndim == 2 and len(array) > MAX_CHANNELS >= array.shape[1])
                else -1
            )
            axes = [usual]
            if array.ndim == 2 and max(array.shape) <= MOST_CHANNELS_LAST:
                axes = [-1 - usual, usual] if min(array.shape) == 1 < max(array.shape) else [usual, -1 - usual]
            axes = [a for a in axes if all(_count(before, a) == _count(array, a) for before in self._undecided)]
        if not axes:
            so_far = f"{self._channels} channel(s)" if self._channels else f"chunks of {self._undecided[0].shape}"
            raise ValueError(
                f"a chunk of shape {array.shape} has other channels than the stream, which has {so_far}: "
                "call flush to start a new stream"
            )
        check_channels(_count(array, axes[0]))
        return axes

    def _begin(self, array: np.ndarray, axis: int) -> None:
        notices: list[str] = []
        self._streams = [Stream(self._settings, self._rate, _count(array, axis), notices, is_recording=False)]
        for notice in notices:
            warnings.warn(notice, stacklevel=4)
        self._axis, self._channels = axis, _count(array, axis)
        self._limiter = Limiter(self._rate, highest_of(8 * array.dtype.itemsize))
        self._ready = np.zeros((self._channels, self.latency))
        undecided, self._undecided = self._undecided, []
        for before in undecided:
            self._take(before, [axis])
            self._answer(before)

    def _take(self, array: np.ndarray, time_axes: list[int]) -> None:
        if not time_axes:
            return None
        if not self._channels:
            # A chunk as small as (2, 1) may lie either way. The first output is silence, so the choice can wait.
            if len(time_axes) > 1 and len(self._undecided) < _MOST_UNDECIDED:
                return self._undecided.append(array.copy())
            self._begin(array, time_axes[0])
        timed = array if time_axes[0] == -1 else array.T
        self._last = (timed.shape[:-1], time_axes[0], array.dtype)
        return self._streams[0].take(
            (timed if timed.dtype.kind == "f" else to_float(timed)).reshape(self._channels, -1)
        )

    def _answer(self, array: np.ndarray) -> np.ndarray:
        """To the chunk that was last taken."""
        if not (array.size and self._channels):
            return from_float(np.zeros(array.shape), array.dtype)
        ready, count = (
            np.concatenate([self._ready, *self._limited(self._streams[0].finished())], axis=1),
            array.size // self._channels,
        )
        self._ready = ready[:, count:]
        return self._like_last(ready[:, :count])

    def _limited(self, hops: list[np.ndarray]) -> list[np.ndarray]:
        """Integers need room for the peaks. It is made hop by hop, which adds no delay."""
        return hops if self._last[2].kind == "f" else [self._limiter(hop) for hop in hops]

    def _like_last(self, rows: np.ndarray) -> np.ndarray:
        leading, axis, dtype = self._last
        array = from_float(rows, dtype).reshape(*leading, -1)
        return array if axis == -1 else np.ascontiguousarray(array.T)


def process_streams(streams: Sequence[LiveEnhancer], chunks: Sequence[ArrayLike]) -> list[np.ndarray]:
    """What ``[stream.process(chunk) for stream, chunk in zip(streams, chunks)]`` gives, in half the time.

    The streams are independent: each has its own rate, channels and size of chunk, and any may join or leave between
    calls. A bad chunk raises an error that names its place, and then no stream has moved.

    Examples
    --------
    >>> streams = [LiveEnhancer(16_000), LiveEnhancer(8000)]
    >>> [len(speech) for speech in process_streams(streams, [np.zeros(320), np.zeros(80)])]
    [320, 80]
    """
    streams, chunks, checked = list(streams), list(chunks), []
    if len(streams) != len(chunks):
        raise ValueError(f"there are {len(streams)} streams and {len(chunks)} chunks: give each stream one")
    if len(set(map(id, streams))) < len(streams):
        raise ValueError("a stream is given twice: join its chunks into one")
    for index, (stream, chunk) in enumerate(zip(streams, chunks, strict=True)):
        try:
            checked.append((array := _checked(chunk), stream._time_axes(array)))
        except (TypeError, ValueError) as error:
            raise type(error)(f"chunk {index}: {error}") from None
    for stream, (array, time_axes) in zip(streams, checked, strict=True):
        stream._take(array, time_axes)
    advance([own for stream in streams for own in stream._streams])
    return [stream._answer(array) for stream, (array, _) in zip(streams, checked, strict=True)]


def _checked(chunk: Any) -> np.ndarray:
    # The usual chunk is passed by one reduction at most, as a stream is called 50 times a second.
    kind = chunk.dtype.kind if isinstance(chunk, np.ndarray) and chunk.ndim else "?"
    if kind in "iu" or (kind == "f" and float(np.maximum.reduce(np.abs(chunk), None, initial=0)) <= _LARGEST_SAMPLE):
        return np.asarray(chunk)
    if isinstance(chunk, str) or (array := finite_array(chunk)).dtype.kind == "c":
        raise TypeError("a chunk is an array of real samples: for files, use RVAEEnhancer or enhance --live")
    if array.dtype.kind == "f" and array.dtype.itemsize > 4 and np.abs(array).max() > _LARGEST_SAMPLE:
        raise ValueError(f"the audio is corrupt: it has samples beyond {_LARGEST_SAMPLE:g}")
    return array


def _count(array: np.ndarray, time_axis: int) -> int:
    return array.size // array.shape[time_axis]
