"""The mask of one block: the guide's guess, EM from there, and the two combined."""

import math
from dataclasses import dataclass, replace

import numpy as np

from keras_rvae.inference.collapse import collapse_notice
from keras_rvae.inference.compiled import run_block
from keras_rvae.inference.estep import EStep
from keras_rvae.inference.guided import first_guess
from keras_rvae.inference.start import prepare
from keras_rvae.models.snapshot import PriorSnapshot
from keras_rvae.parameters.table import InferenceSettings
from keras_rvae.signal.masking import Estimate
from keras_rvae.storage.guide import GuideSnapshot

# For each share of unexplained speech: from a sound prior, through a briefly trained one, to an untrained one.
_UNEXPLAINED = (0.04, 0.13, 0.25, 0.5)
_ITERATIONS_SHARE = (1.0, 0.2, 0.2, 0.2)
_KL_FACTOR = (1.0, 0.25, 0.25, 0.25)
_SUBTRACTION_SHARE = (0.0, 0.0, 0.0, 1.0)
_GUIDE_POWER = (0.6, 0.7, 0.7, 0.8)
_WIENER_POWER = (0.25, 0.12, 0.12, 0.0)
_CERTAINTY_POWER = 8
_SHORT_FRAMES = (34, 64)  # half a second, and a second
_DOUBTFUL_REMOVAL = (0.2, 0.45)  # of the power


@dataclass(frozen=True)
class Method:
    """All that a block's mask depends on, as plain data."""

    prior: PriorSnapshot
    unexplained: float  # the share of clean speech that the prior cannot explain
    guide: GuideSnapshot | None
    estep: EStep
    settings: InferenceSettings
    seed: int

    def estimate(self, spectra: np.ndarray) -> Estimate:
        """`spectra` is (bins, frames), with up to 513 bins and no frame of zeros."""
        guess = None if self.guide is None else first_guess(spectra, self.guide)
        settings = self._adapted_settings()
        start = prepare(spectra.T, guess, self.prior.config["normalization"], settings, self.seed)
        wiener, objective = run_block(start, self.prior, self.estep, settings, self.seed)
        mask = np.zeros((len(start.audible), wiener.shape[1]), np.float32)
        mask[start.audible] = self._combined(wiener, start.guess.clip(0, 1))
        if guess is not None:
            mask += _doubt(mask[start.audible], start.power, len(mask)) * (1 - mask)
        if len(objective):  # it stays where EM stopped
            objective = np.pad(objective, (0, self.settings.n_iter - len(objective)), "edge")
        notice = collapse_notice(wiener, start, self.estep, self.prior.config, settings)
        return Estimate(mask[:, : len(spectra)].T, objective, notice)

    def _adapted_settings(self) -> InferenceSettings:
        settings = self.settings
        share = min(self._for_this_prior(_ITERATIONS_SHARE), 1.0 if self.guide is None else settings.guided_fraction)
        n_iter = min(settings.n_iter, max(2, math.ceil(share * settings.n_iter - 1e-9)))
        return replace(settings, n_iter=n_iter, kl_weight=settings.kl_weight * self._for_this_prior(_KL_FACTOR))

    def _combined(self, wiener: np.ndarray, guess: np.ndarray) -> np.ndarray:
        mask = wiener**self.settings.mask_exponent
        if self.guide is None:
            return mask + self._for_this_prior(_SUBTRACTION_SHARE) * (guess - mask)
        # A product, so that noise goes if either of the two has found it.
        mask = guess ** self._for_this_prior(_GUIDE_POWER) * mask ** self._for_this_prior(_WIENER_POWER)
        # The priors know only read speech. Where the guide is sure of a voice, as in singing, it has the last word.
        return mask + guess**_CERTAINTY_POWER * (guess - mask)

    def _for_this_prior(self, values: tuple[float, ...]) -> float:
        return float(np.interp(self.unexplained, _UNEXPLAINED, values))


def _doubt(mask: np.ndarray, power: np.ndarray, n_frames: int) -> float:
    """How much of what was removed to give back. In a short clip, a little noise is as likely to be a consonant."""
    if n_frames >= _SHORT_FRAMES[1]:
        return 0.0
    removed = np.sum(np.square(1 - mask) * power) / np.sum(power)
    return float(np.interp(n_frames, _SHORT_FRAMES, (1, 0)) * np.interp(removed, _DOUBTFUL_REMOVAL, (0.8, 0)))
