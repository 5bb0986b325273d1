"""The guide's estimate of the speech."""

from dataclasses import dataclass

import numpy as np

from keras_rvae.guide.config import GuideSnapshot
from keras_rvae.guide.runtime import GuideRun
from keras_rvae.signal.chain import Estimate, Step
from keras_rvae.signal.stft import N_BINS

_RANGE_OCTAVES = 36  # around a stream's first frame, within which its powers fit in float32


@dataclass(frozen=True)
class GuideStage:
    guide: GuideSnapshot
    dereverb: float
    exponent: float = 1.0  # of its masks

    def start(self) -> Step:
        return _Guiding(self)


class _Guiding:
    """The guide sleeps through digital silence, and wakes as it was."""

    def __init__(self, stage: GuideStage) -> None:
        self._stage = stage
        self._runs: dict[int, tuple[GuideRun, int]] = {}  # by channel, with the octave of its level

    def __call__(self, estimate: Estimate) -> None:
        mixture = estimate.mixture if self._stage.guide.config.full_band else estimate.mixture[:N_BINS]
        estimate.speech = np.zeros_like(mixture)
        estimate.echo = np.zeros(estimate.audible.shape, np.float32)
        for channel, audible in enumerate(estimate.audible):
            if audible.any():
                estimate.speech[:, channel].T[audible] = self._filtered(channel, mixture[:, channel].T[audible])
                estimate.echo[channel] = self._runs[channel][0].echo

    def _filtered(self, channel: int, spectra: np.ndarray) -> np.ndarray:
        """`spectra` is (frames, bins). A level that leaves the range of float32 starts a new run."""
        stage, octaves = self._stage, np.frexp(np.abs(spectra).max(axis=1))[1]
        if not stage.guide.config.causal:
            octaves[:] = octaves.max()
        parts = []
        while len(spectra):
            if channel not in self._runs or abs(octaves[0] - self._runs[channel][1]) > _RANGE_OCTAVES:
                self._runs[channel] = GuideRun(stage.guide), int(octaves[0])
            run, octave = self._runs[channel]
            count = int(np.cumprod(np.abs(octaves - octave) <= _RANGE_OCTAVES).sum())
            scaled = (spectra[:count] * 2.0**-octave).astype(np.complex64)
            parts.append(run.filtered(scaled, stage.dereverb, stage.exponent) * np.float64(2.0**octave))
            spectra, octaves = spectra[count:], octaves[count:]
        return np.concatenate(parts)
