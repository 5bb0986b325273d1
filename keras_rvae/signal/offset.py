"""Take the DC offset out of a stream, and find its digital silence."""

import functools

import numpy as np

from keras_rvae.signal.stft import sine_window
from keras_rvae.signal.streams import Backlog

_CHUNK_HOPS = 128
_OFFSET_FRAMES = 24
_MOST_LEFT = 4.0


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


class RunningOffset:
    """For a signal whose future is unknown: takes a slow mean of the past out of spectra, (bins, channels, frames).

    Each frame's own mean would not do: taking that out reshapes a rumble, which the guide then fails to know.
    """

    def __init__(self, channels: int) -> None:
        self._offsets = [0.0] * channels

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        # With the bins last, NumPy's inner loops are long.
        frames, constant, means = spectra.transpose(1, 2, 0), _offset_spectrum(len(spectra)), spectra[0].real
        swings = np.abs(frames - means[..., None] * constant).max(axis=2)
        offsets = np.empty_like(means)
        for channel, frame in np.ndindex(means.shape):
            mean, most = means.item(channel, frame), _MOST_LEFT * swings.item(channel, frame)
            # What is left never dwarfs the sound, so a leap in the offset or the level is followed at once.
            left = min(max(mean - self._offsets[channel], -most), most)
            offsets[channel, frame] = self._offsets[channel] = mean - left * (1 - 1 / _OFFSET_FRAMES)
        # What is left of a constant is rounding, which should count as silence.
        sounding = swings > 1e-10 * np.abs(means)
        return ((frames - offsets[..., None] * constant) * sounding[..., None]).transpose(2, 0, 1)


@functools.lru_cache(maxsize=8)
def _offset_spectrum(n_bins: int) -> np.ndarray:
    spectrum = np.fft.rfft(sine_window(2 * (n_bins - 1), np.dtype(float)))
    return spectrum / spectrum[0]


def _sounding(samples: np.ndarray, shortest_silence: int) -> np.ndarray:
    runs = np.diff(np.flatnonzero(np.concatenate([[True], samples[1:] != samples[:-1], [True]])))
    return np.repeat(runs < shortest_silence, runs)
