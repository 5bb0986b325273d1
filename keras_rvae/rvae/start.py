"""From a block's spectra to the level that the prior knows, and to the first noise model."""

from typing import Any, NamedTuple

import numpy as np

from keras_rvae.parameters.table import InferenceSettings
from keras_rvae.rvae.band import occupied_bins
from keras_rvae.rvae.free_energy import POWER_FLOOR
from keras_rvae.signal.level import (
    FLOOR_QUANTILE,
    REFERENCE_LEVEL,
    local_level,
    of_like_floor,
    speech_level,
    stationary_floor,
    without_floor,
)
from keras_rvae.signal.stft import HOP, MEL_LIKE, N_BINS, power_of, synthesize

_JITTER = 0.3
_RIPPLE = 0.15
_LEVEL = 10**0.5 * REFERENCE_LEVEL  # With its noise, a recording is louder than its speech.
_NEAR_SILENCE = 1e-6
_CLICK_FRAMES = 8
_FAINTEST_SPEECH = 1e-3
_GUIDED_LEVEL = 2 * REFERENCE_LEVEL
# The shares of what the guide removes that are held as noise, and that the NMF starts from.
_KNOWN_NOISE, _GUIDED_FLOOR = 0.5, 0.7


class Start(NamedTuple):
    """Each array has frames, or the K patterns, on its first axis."""

    audible: np.ndarray  # which of the block's frames the others hold
    scale: np.ndarray  # (frames, 1): from the power of the spectra that came in to `power`
    bin_weights: np.ndarray  # (513,): 0 where the recording does not reach
    power: np.ndarray
    encoder_input: np.ndarray
    W: np.ndarray
    H: np.ndarray
    known_noise: np.ndarray
    guess: np.ndarray  # the guide's mask, or else that of spectral subtraction


def prepare(
    spectra: np.ndarray, guess: np.ndarray | None, normalization: str, settings: InferenceSettings, seed: int
) -> Start:
    """`spectra` is (frames, bins), with up to 513 bins and no frame of zeros. `guess` is the guide's mask."""
    peak = np.abs(spectra).max()
    spectra = (spectra / peak).astype(np.complex64 if guess is not None else spectra.dtype)
    power = power_of(spectra)
    audible = _audible(power)
    power, n_bins = power[audible], power.shape[1]
    if normalization == "peak":
        scale: Any = _peak_gain(spectra)
    elif guess is None:
        scale = _LEVEL / speech_level(power) * N_BINS / n_bins
    else:
        loudness = np.mean(power * (np.square(guess[audible]) + _FAINTEST_SPEECH), axis=1)
        scale = _GUIDED_LEVEL / local_level(loudness, of_like_floor(power), 0.9)[:, None] * N_BINS / n_bins
    power *= scale
    power = np.pad(power, [(0, 0), (0, N_BINS - n_bins)]) + POWER_FLOOR
    bin_weights = (np.arange(N_BINS) < n_bins) * (occupied_bins(power) if settings.skip_empty_bands else 1.0)
    rng, rank = np.random.default_rng(seed), settings.nmf_rank
    if guess is None:
        known_noise, floor = np.zeros_like(power), stationary_floor(power, FLOOR_QUANTILE)
        subtracted = without_floor(power, floor)
        encoder_input, guess = power if settings.noise_start == "random" else subtracted, subtracted / power
    else:
        guess = np.pad(guess[audible], [(0, 0), (0, N_BINS - n_bins)])
        encoder_input, noise = np.square(guess) * power, np.square(1 - guess) * power
        known_noise, floor = _KNOWN_NOISE * noise, _GUIDED_FLOOR * stationary_floor(noise, FLOOR_QUANTILE) + POWER_FLOOR
    if settings.noise_start == "random":
        W, H = 1 - rng.random((rank, N_BINS)), 1 - rng.random((len(power), rank))
    else:
        # The patterns add up to the floor, and differ in colour so that each can follow another source.
        ripples = rng.normal(0, _RIPPLE, (rank, 10)) @ np.cos(np.pi * np.arange(1, 11)[:, None] * MEL_LIKE)
        W = rng.lognormal(ripples, _JITTER)
        W *= floor / W.sum(axis=0)
        H = rng.lognormal(0, _JITTER, (len(power), rank))
    with np.errstate(over="ignore", divide="ignore"):  # Only `infer` reads this scale.
        scale = np.full((len(power), 1), scale, float) / np.square(peak, dtype=float)
    return Start(audible, scale, bin_weights, power, encoder_input, W, H, known_noise, guess)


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
