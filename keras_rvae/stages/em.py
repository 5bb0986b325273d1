"""The paper's method: EM on each channel under 8 kHz, from the guide's estimate if any, then a Wiener filter."""

import math
import threading
from dataclasses import dataclass, replace

import joblib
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
from keras_rvae.signal.chain import Estimate, gain
from keras_rvae.signal.runner import FEWEST_FRAMES
from keras_rvae.signal.stft import N_BINS

# `benchmarks/constants.py` shows what each of these is worth. A pair goes from one end of its range to the other.
_WEAK = (0.04, 0.13)  # of clean speech unexplained: from a sound prior to a briefly trained one
_ITERATIONS_SHARE, _KL_FACTOR = (1.0, 0.2), (1.0, 0.25)
_USELESS = (0.25, 0.5)  # from there to an untrained one
_SUBTRACTION_SHARE, _GUIDE_POWER, _WIENER_POWER = (0.0, 1.0), (0.6, 0.8), (0.25, 0.0)
_CERTAINTY_POWER = 8
_BRIEF_SHARE = 0.2

# Lists, channels and blocks each have their threads. This keeps all of them together to one per core.
_FREE_CORES = threading.Semaphore(joblib.cpu_count())


@dataclass(frozen=True)
class EMStage:
    prior: PriorSnapshot
    unexplained: float  # the share of clean speech that the prior cannot explain
    estep: EStep
    settings: InferenceSettings
    seed: int
    noise_model: NoiseModel | None = None  # by default the NMF
    detailed: bool = False  # it adds the fitted quantities to the estimate

    def briefly(self) -> "EMStage":
        fraction = _BRIEF_SHARE * self.settings.guided_fraction
        return replace(self, settings=replace(self.settings, guided_fraction=fraction))

    def __call__(self, estimate: Estimate) -> None:
        """Joint channels share one model, which is fitted to their mean power."""
        is_guided, mixture = estimate.speech is not None, estimate.mixture[:N_BINS]
        speech = estimate.speech = mixture.copy("K") if estimate.speech is None else estimate.speech
        channels = range(len(estimate.audible))
        for group in [channels] if estimate.joint else [[channel] for channel in channels]:
            if (audible := np.sum(estimate.audible[group], axis=0) > 0).sum() < FEWEST_FRAMES:
                continue
            spectra, guided = (_pooled([part[:N_BINS, c].T[audible] for c in group]) for part in (mixture, speech))
            guess = gain(guided, spectra) if is_guided else None
            with _FREE_CORES:
                mask = self._mask(spectra, guess, audible, estimate)
            for channel in group:  # the guide's phase stays
                speech[:N_BINS, channel].T[audible] *= mask if guess is None else mask / np.maximum(guess, 1e-12)

    def _mask(
        self, spectra: np.ndarray, guess: np.ndarray | None, audible: np.ndarray, estimate: Estimate
    ) -> np.ndarray:
        """Arrays are (frames, bins)."""
        settings = self._adapted_settings(is_guided=guess is not None)
        start = prepare(spectra, guess, self.prior.config["normalization"], settings, self.seed)
        noise_model = self.noise_model or NMF(settings.tuned_m_step)
        results = run_block(start, self.prior, self.estep, noise_model, settings, self.seed, detailed=self.detailed)
        wiener = results.pop("mask")
        estimate.objectives.append(results["objective"])
        if self.detailed:
            estimate.quantities.append(
                _in_all_frames(results, start, np.flatnonzero(audible)[start.audible], len(audible))
            )
        if notice := collapse_notice(wiener, start, self.estep, self.prior.config, settings):
            estimate.notices.append(notice)
        mask = np.zeros(spectra.shape, np.float32) if guess is None else guess.copy()
        mask[start.audible] = self._combined(wiener, start.guess.clip(0, 1), guess is not None)[:, : mask.shape[1]]
        return mask

    def _adapted_settings(self, *, is_guided: bool) -> InferenceSettings:
        settings = self.settings
        share = min(self._for_this_prior(_WEAK, _ITERATIONS_SHARE), settings.guided_fraction if is_guided else 1.0)
        n_iter = min(settings.n_iter, max(2, math.ceil(share * settings.n_iter - 1e-9)))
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


def _pooled(channels: list[np.ndarray]) -> np.ndarray:
    """The root of their mean power, with the phase of the first."""
    if len(channels) == 1:
        return channels[0]
    sizes = np.abs(channels)
    peak = sizes.max() or 1
    return np.sqrt(np.mean(np.square(sizes / peak), axis=0)) * peak * (channels[0] + 1e-300) / (sizes[0] + 1e-300)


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
