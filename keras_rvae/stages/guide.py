"""The guide's estimate of the speech."""

from dataclasses import dataclass

import numpy as np

from keras_rvae.guide.config import GuideSnapshot
from keras_rvae.guide.runtime import filtered
from keras_rvae.signal.chain import Estimate, check_finite
from keras_rvae.signal.level import unit_of


@dataclass(frozen=True)
class GuideStage:
    guide: GuideSnapshot
    dereverb: float
    exponent: float = 1.0  # of its masks

    def __call__(self, estimate: Estimate) -> None:
        """The guide sleeps through digital silence, and wakes as it was."""
        estimate.speech, estimate.echo = np.zeros_like(estimate.mixture), np.zeros(estimate.audible.shape, np.float32)
        for channel, audible in enumerate(estimate.audible):
            if audible.any():
                spectra = estimate.mixture[:, channel].T[audible]
                unit = unit_of(spectra)
                scaled = (spectra * (1 / unit)).astype(np.complex64)
                speech, estimate.echo[channel] = filtered(self.guide, scaled, self.dereverb, self.exponent)
                check_finite(speech)
                estimate.speech[:, channel].T[audible] = np.multiply(speech, unit, dtype=complex)
