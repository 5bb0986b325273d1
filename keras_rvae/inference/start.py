"""From a block's spectra to the level that the prior knows, and to the first noise model."""

from typing import NamedTuple

import numpy as np

from keras_rvae.audio.level import FLOOR_QUANTILE, REFERENCE_LEVEL, speech_level, stationary_floor, without_floor
from keras_rvae.audio.stft import HOP, MEL_LIKE, N_BINS, synthesize
from keras_rvae.inference.band import reach
from keras_rvae.models.free_energy import POWER_FLOOR
from keras_rvae.settings import InferenceSettings

_JITTER = 0.3
_RIPPLE = 0.15
_LEVEL = 10**0.5 * REFERENCE_LEVEL  # with its noise, a recording is louder than its speech
_NEAR_SILENCE = 1e-6
_CLICK_FRAMES = 8


class Start(NamedTuple):
    """Each array has frames, or the K patterns, on its first axis."""

    audible: np.ndarray  # which of the block's frames the others hold
    bin_weights: np.ndarray  # (513,): 0 where the recording does not reach
    power: np.ndarray
    encoder_input: np.ndarray
    W: np.ndarray
    H: np.ndarray


def prepare(spectra: np.ndarray, normalization: str, settings: InferenceSettings, seed: int) -> Start:
    """`spectra` is (frames, bins), with up to 513 bins and no frame of zeros."""
    spectra = spectra / np.abs(spectra).max()
    power = np.abs(spectra) ** 2
    audible = _audible(power)
    power, n_bins = power[audible], power.shape[1]
    power *= _peak_gain(spectra) if normalization == "peak" else _LEVEL / speech_level(power) * N_BINS / n_bins
    power = np.pad(power, [(0, 0), (0, N_BINS - n_bins)]) + POWER_FLOOR
    within_rate = (np.arange(N_BINS) < n_bins).astype(float)
    rng, rank = np.random.default_rng(seed), settings.nmf_rank
    if settings.noise_start == "random":
        W, H = 1 - rng.random((rank, N_BINS)), 1 - rng.random((len(power), rank))
        return Start(audible, within_rate, power, power, W, H)
    floor = stationary_floor(power, FLOOR_QUANTILE)
    # The patterns add up to the floor, and differ in colour so that each can follow another source.
    ripples = rng.normal(0, _RIPPLE, (rank, 10)) @ np.cos(np.pi * np.arange(1, 11)[:, None] * MEL_LIKE)
    W = rng.lognormal(ripples, _JITTER)
    W *= floor / W.sum(axis=0)
    H = rng.lognormal(0, _JITTER, (len(power), rank))
    return Start(audible, within_rate * reach(power), power, without_floor(power, floor), W, H)


def _audible(power: np.ndarray) -> np.ndarray:
    """Dither and rounding errors, far under the loudest frames, would pass for the noise floor."""
    frame_power = power.mean(axis=1)
    loud = np.sort(frame_power)[-min(_CLICK_FRAMES, len(frame_power))]
    return np.asarray(frame_power > _NEAR_SILENCE * max(loud, _NEAR_SILENCE))


def _peak_gain(spectra: np.ndarray) -> float:
    """The gain in power that gives the waveform a peak of 1."""
    whole = np.pad(spectra, [(0, 0), (0, N_BINS - spectra.shape[1])])
    peak = np.abs(synthesize(whole, HOP * max(1, len(spectra) - 1))).max()
    return float(1 / max(peak, 1e-4) ** 2)
