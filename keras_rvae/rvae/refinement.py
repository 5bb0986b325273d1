"""The paper's method: EM on each channel under 8 kHz, from the guide's estimate if any, then a Wiener filter."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from keras_rvae.parameters.table import InferenceSettings
from keras_rvae.rvae.collapse import collapse_notice
from keras_rvae.rvae.compiled import run_block
from keras_rvae.rvae.estep import EStep
from keras_rvae.rvae.free_energy import POWER_FLOOR
from keras_rvae.rvae.nmf import NMF
from keras_rvae.rvae.noise import NoiseModel
from keras_rvae.rvae.snapshot import PriorSnapshot
from keras_rvae.rvae.start import Start, prepare
from keras_rvae.rvae.svi import SVI
from keras_rvae.signal.limits import FEWEST_FRAMES
from keras_rvae.signal.masks import audible, extended, gain
from keras_rvae.signal.stft import N_BINS

# The iterations that `n_iter=None` chooses: with no guide, from a guide's start, and before the linear filters.
_ITERATIONS, _SVI_ITERATIONS = (50, 10, 2), (25, 3, 2)
# `benchmarks/constants.py` shows what each of these is worth. A pair goes from one end of its range to the other.
_WEAK = (0.04, 0.13)  # the share of clean speech that is unexplained, from a sound prior to a briefly trained one
_ITERATIONS_SHARE, _KL_FACTOR = (1.0, 0.2), (1.0, 0.25)
_USELESS = (0.25, 0.5)  # the same, from there to an untrained prior
_SUBTRACTION_SHARE, _GUIDE_POWER, _WIENER_POWER = (0.0, 1.0), (0.6, 0.8), (0.25, 0.0)
_CERTAINTY_POWER = 8


class Run(NamedTuple):
    objective: np.ndarray
    notice: str  # a warning for the user, or nothing
    quantities: dict[str, np.ndarray]  # the fields of `Inference`, if they were asked for


@dataclass(frozen=True)
class EM:
    prior: PriorSnapshot
    unexplained: float  # the share of clean speech that the prior cannot explain
    estep: EStep
    settings: InferenceSettings
    seed: int
    noise_model: NoiseModel | None = None  # by default the NMF

    def __call__(
        self, X: np.ndarray, guess: np.ndarray | None, *, briefly: bool = False, detailed: bool = False
    ) -> tuple[np.ndarray, Run | None]:
        """The speech in `X`, (channels, frames, bins). The channels share one model, fitted to their mean power."""
        speech, heard = (X if guess is None else guess).copy(), audible(X).any(axis=0)
        if heard.sum() < FEWEST_FRAMES:
            return speech, None
        spectra = _pooled(X[:, heard, :N_BINS])
        first = None if guess is None else gain(_pooled(guess[:, heard, :N_BINS]), spectra)
        settings = self._adapted_settings(0 if guess is None else 1 + briefly)
        start = prepare(spectra, first, self.prior.config["normalization"], settings, self.seed)
        noise_model = self.noise_model or NMF(settings.tuned_m_step)
        results = run_block(start, self.prior, self.estep, noise_model, settings, self.seed, detailed=detailed)
        wiener, mask = results.pop("mask"), np.zeros(spectra.shape, np.float32) if first is None else first.copy()
        mask[start.audible] = self._combined(wiener, start.guess.clip(0, 1), first is not None)[:, : mask.shape[1]]
        if first is None:
            speech[:, heard] *= extended(mask, X.shape[2])
        else:  # The guide's phase stays, and so does its estimate above 8 kHz.
            speech[:, heard, :N_BINS] *= mask / np.maximum(first, 1e-12)
        found = _in_all_frames(results, start, np.flatnonzero(heard)[start.audible], X.shape[1]) if detailed else {}
        return speech, Run(
            results["objective"], collapse_notice(wiener, start, self.estep, self.prior.config, settings), found
        )

    def _adapted_settings(self, occasion: int) -> InferenceSettings:
        settings, counts = self.settings, _SVI_ITERATIONS if isinstance(self.estep, SVI) else _ITERATIONS
        chosen = min(counts[occasion], math.ceil(self._for_this_prior(_WEAK, _ITERATIONS_SHARE) * counts[0] - 1e-9))
        n_iter = chosen if settings.n_iter is None else settings.n_iter
        return replace(settings, n_iter=n_iter, kl_weight=settings.kl_weight * self._for_this_prior(_WEAK, _KL_FACTOR))

    def _combined(self, wiener: np.ndarray, guess: np.ndarray, is_guided: bool) -> np.ndarray:
        mask = wiener**self.settings.mask_exponent
        if not is_guided:
            return mask + self._for_this_prior(_USELESS, _SUBTRACTION_SHARE) * (guess - mask)
        # A product, so that noise goes if either of the two has found it.
        mask = guess ** self._for_this_prior(_USELESS, _GUIDE_POWER) * mask ** self._for_this_prior(
            _USELESS, _WIENER_POWER
        )
        # The priors know only read speech. Where the guide is sure of a voice, as in singing, it has the last word.
        return mask + guess**_CERTAINTY_POWER * (guess - mask)

    def _for_this_prior(self, span: tuple[float, float], values: tuple[float, float]) -> float:
        return float(np.interp(self.unexplained, span, values))


def _pooled(channels: np.ndarray) -> np.ndarray:
    """The root of their mean power, with the phase of the first."""
    if len(channels) == 1:
        return channels[0]
    sizes = np.abs(channels)
    peak = sizes.max() or 1
    return np.sqrt(np.mean(np.square(sizes / peak), axis=0)) * peak * (channels[0] + 1e-30) / (sizes[0] + 1e-30)


def _in_all_frames(
    results: dict[str, np.ndarray], start: Start, frames: np.ndarray, count: int
) -> dict[str, np.ndarray]:
    """At the level that came in, and in the paper's layout. Silence has no speech, and the faintest noise."""

    def spread(rows: np.ndarray, silent: float) -> np.ndarray:
        whole = np.full((count, rows.shape[1]), silent, float)
        whole[frames] = rows
        return whole

    faintest = POWER_FLOOR / start.scale.max()
    found = results | {
        "z": spread(results["z"], 0),
        "gain": spread(results["gain"], 1)[:, 0],
        "power": spread(start.power / start.scale, 0).T,
        "speech_variance": spread(results["speech_variance"] / start.scale, 0).T,
        "noise_variance": spread(results["noise_variance"] / start.scale, faintest).T,
    }
    if "W" in results:
        found |= {"W": results["W"].T.astype(float), "H": spread(results["H"] / start.scale, faintest).T}
        silent = np.setdiff1d(np.arange(count), frames)
        found["noise_variance"][:, silent] = found["W"] @ found["H"][:, silent]
    return found
