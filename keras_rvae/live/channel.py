"""One channel on the signal's road, masked frame by frame by a causal guide."""

import numpy as np

from keras_rvae.live.network import GuideNetwork
from keras_rvae.signal.bands import RunningFeatures
from keras_rvae.signal.framing import Analyzer, Synthesizer
from keras_rvae.signal.masking import extend_upwards
from keras_rvae.signal.offset import RunningOffset
from keras_rvae.signal.road import limit_attenuation
from keras_rvae.signal.stft import N_BINS
from keras_rvae.storage.guide import GuideSnapshot

_MOST_FRAMES = 256  # at a time, to bound the memory
_MASK_EXPONENT = 0.8  # shallower holes in faint speech: PESQ rises, for a little SI-SDR
_RANGE_OCTAVES = 36  # around its first frame, within which a stream's powers fit in float32


class Channel:
    """What comes out lines up with what went in, and trails it by less than four hops."""

    def __init__(self, guide: GuideSnapshot, hop: int, max_attenuation_db: float | None) -> None:
        self._guide, self._hop, self._max_attenuation_db = guide, hop, max_attenuation_db
        self._analyzer, self._centred, self._synthesizer = Analyzer(hop), RunningOffset(), Synthesizer(hop)
        self._waiting = np.zeros(0)
        self._octave: int | None = None

    def push(self, samples: np.ndarray) -> np.ndarray:
        self._waiting, step = np.concatenate([self._waiting, samples]), _MOST_FRAMES * self._hop
        parts = [self._filtered(self._analyzer.push(samples[at : at + step])) for at in range(0, len(samples), step)]
        return self._released(parts)

    def end(self) -> np.ndarray:
        return self._released([self._filtered(self._analyzer.end()), self._synthesizer.end()])

    def _released(self, parts: list[np.ndarray]) -> np.ndarray:
        filtered = np.concatenate([self._waiting[:0], *parts])[: len(self._waiting)]
        original, self._waiting = self._waiting[: len(filtered)], self._waiting[len(filtered) :]
        return limit_attenuation(original, filtered, self._max_attenuation_db)

    def _filtered(self, spectra: np.ndarray) -> np.ndarray:
        if not spectra.size:
            return np.zeros(0)
        spectra = self._centred(spectra)
        return self._synthesizer.push(spectra * extend_upwards(self._mask(spectra[:N_BINS]), len(spectra)))

    def _mask(self, spectra: np.ndarray) -> np.ndarray:
        """The guide sleeps through digital silence, and wakes as it was."""
        mask, peaks = np.zeros((spectra.shape[1], N_BINS), np.float32).T, np.abs(spectra).max(axis=0)
        frames, octaves = np.flatnonzero(peaks > 1e-290), np.frexp(peaks)[1]
        while len(frames):
            if self._octave is None or abs(octaves[frames[0]] - self._octave) > _RANGE_OCTAVES:
                self._octave = int(octaves[frames[0]])
                self._features, self._network = RunningFeatures(), GuideNetwork(self._guide)
            count = int(np.cumprod(np.abs(octaves[frames] - self._octave) <= _RANGE_OCTAVES).sum())
            scaled = np.zeros((count, 1, N_BINS), np.complex64)
            scaled[:, 0, : len(spectra)] = spectra[:, frames[:count]].T * 2.0**-self._octave
            mask[:, frames[:count]] = self._network(self._features(scaled))[:, 0].T ** _MASK_EXPONENT
            frames = frames[count:]
        return mask[: len(spectra)]
