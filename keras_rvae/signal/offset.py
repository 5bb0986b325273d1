"""Take the DC offset out of a mono stream, and find its digital silence."""

import functools
from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np

from keras_rvae.signal.stft import sine_window

T = TypeVar("T")

_OFFSET_FRAMES = 24
_MOST_LEFT = 4.0


def without_offset(chunks: Iterable[np.ndarray], shortest_silence: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each chunk less its offset and with zeros in its silence, and which of its samples are live.

    Silence is a run of equal samples, at any value. It stays out of the offset, so that zeros
    joined to a recording with an offset do not turn into a step.
    """
    marked = ((window[1], _live(*window, shortest_silence)) for window in _with_neighbours(chunks))
    previous = None
    for window in _with_neighbours(marked):
        samples, live = window[1]
        around = np.concatenate([part[0][part[1]] for part in window if part is not None])
        offset = around.mean() if len(around) else None
        if offset is None:
            yield np.zeros_like(samples), live
        else:
            ramp = np.linspace(offset if previous is None else previous, offset, len(samples))
            yield (samples - ramp) * live, live
        previous = offset


class RunningOffset:
    """For a signal whose future is unknown: takes a slow mean of the past out of spectra shaped (bins, frames).

    Each frame's own mean would not do: taking that out reshapes a rumble, which the guide then fails to know.
    """

    def __init__(self) -> None:
        self._offset = 0.0

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        # With the bins last, NumPy's inner loops are long.
        frames, constant, means = spectra.T, _offset_spectrum(len(spectra)).T, spectra[0].real
        swings = np.abs(frames - means[:, None] * constant).max(axis=1)
        offsets = np.empty_like(means)
        for frame, (mean, swing) in enumerate(zip(means.tolist(), swings.tolist(), strict=True)):
            # What is left never dwarfs the sound, so a leap in the offset or the level is followed at once.
            left = min(max(mean - self._offset, -_MOST_LEFT * swing), _MOST_LEFT * swing)
            offsets[frame] = self._offset = mean - left * (1 - 1 / _OFFSET_FRAMES)
        # What is left of a constant is rounding, which should count as silence.
        return ((frames - offsets[:, None] * constant) * (swings > 1e-10 * np.abs(means))[:, None]).T


@functools.lru_cache(maxsize=8)
def _offset_spectrum(n_bins: int) -> np.ndarray:
    spectrum = np.fft.rfft(sine_window(2 * (n_bins - 1), np.dtype(float)))
    return (spectrum / spectrum[0])[:, None]


def _live(before: np.ndarray | None, chunk: np.ndarray, after: np.ndarray | None, shortest: int) -> np.ndarray:
    head = chunk[:0] if before is None else before[-shortest:]
    samples = np.concatenate([head, chunk, chunk[:0] if after is None else after[:shortest]])
    runs = np.diff(np.flatnonzero(np.concatenate([[True], samples[1:] != samples[:-1], [True]])))
    return np.repeat(runs < shortest, runs)[len(head) : len(head) + len(chunk)]


def _with_neighbours(items: Iterable[T]) -> Iterator[tuple[T | None, T, T | None]]:
    source = iter(items)
    before, item = None, next(source, None)
    while item is not None:
        after = next(source, None)
        yield before, item, after
        before, item = item, after
