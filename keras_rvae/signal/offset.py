"""Take the DC offset out of a stream, and find its digital silence."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from keras_rvae.signal.streams import Backlog

_CHUNK_HOPS = 128
_OFFSET_FRAMES = 24
_MOST_LEFT = 4.0
_ROUNDING = 1e-5  # what single precision leaves of a constant

RunningOffset = SimpleNamespace  # streams that version 0.2 pickled name it


class Centring:
    """Takes the mean of the surrounding six seconds out of samples shaped (channels, samples).

    Silence is a hop or more of equal samples, at any value. It becomes zeros and stays out of the mean, so that zeros
    joined to a recording with an offset do not turn into a step.
    """

    def __init__(self, hop: int, channels: int) -> None:
        self._hop, self._backlog, self._offsets = hop, Backlog(), np.full(channels, np.nan)
        self._nothing = np.zeros((channels, 0)), np.zeros((channels, 0), bool)
        self._before = self._waiting = self._nothing  # chunks, and which of their samples sound

    def push(self, samples: np.ndarray, *, last: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The samples that are finished, and which of them are not silence."""
        hop, finished = self._hop, [self._nothing]
        self._backlog.append(samples)
        while len(self._backlog) > (0 if last else (_CHUNK_HOPS + 1) * hop):
            head, chunk = self._waiting[0][:, -hop:], self._backlog.take(_CHUNK_HOPS * hop)
            around = np.concatenate([head, chunk, self._backlog.peek(hop)], axis=1)
            sounding = np.stack([_sounding(row, hop)[head.shape[1] :][: chunk.shape[1]] for row in around])
            finished.append(self._centred((chunk, sounding)))
        finished += [self._centred(self._nothing)] if last else []
        return np.concatenate([part for part, _ in finished], 1), np.concatenate([flags for _, flags in finished], 1)

    def _centred(self, after: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The chunk that has waited for the one `after` it."""
        window, (samples, sounding) = (self._before, self._waiting, after), self._waiting
        self._before, self._waiting = self._waiting, after
        if not samples.size:
            return self._nothing
        counts = sum(flags.sum(axis=1) for _, flags in window)
        offsets = sum(np.sum(part * flags, axis=1) for part, flags in window) / np.maximum(counts, 1)
        starts = np.where(np.isnan(self._offsets), offsets, self._offsets)
        self._offsets = np.where(counts, offsets, np.nan)
        ramps = starts[:, None] + (offsets - starts)[:, None] * np.linspace(0, 1, samples.shape[1])
        return (samples - ramps) * sounding, sounding


def without_offset(spectrum: Any, offset: Any, window: np.ndarray) -> tuple[Any, Any, Any]:
    """For a signal whose future is unknown: takes a slow mean of the past out of its next frame, (1, bins).

    Each frame's own mean would not do: taking that out reshapes a rumble, which the guide then fails to know.
    It also gives the new offset, and 0 for a frame of digital silence or 1 for any other.
    """
    constant, mean = np.fft.rfft(window, 2 * (spectrum.shape[-1] - 1)) / window.sum(), spectrum.real[..., :1]
    swing = np.abs(spectrum - mean * constant).max(axis=-1, keepdims=True)
    # What is left never dwarfs the sound, so a leap in the offset or the level is followed at once.
    most = _MOST_LEFT * swing
    offset = mean - np.minimum(np.maximum(mean - offset, -most), most) * (1 - 1 / _OFFSET_FRAMES)
    sounds = np.where(swing > _ROUNDING * np.abs(mean), 1, 0)
    return (spectrum - offset * constant) * sounds, offset, sounds


def _sounding(samples: np.ndarray, shortest_silence: int) -> np.ndarray:
    runs = np.diff(np.flatnonzero(np.concatenate([[True], samples[1:] != samples[:-1], [True]])))
    return np.repeat(runs < shortest_silence, runs)
