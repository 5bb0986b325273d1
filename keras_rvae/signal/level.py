"""Levels. A power spectrogram is (frames, bins)."""

from typing import Any

import numpy as np

from keras_rvae.signal.stft import N_BINS, RATE, WINDOW_LENGTH

_HERTZ = np.arange(1, N_BINS + 1) * RATE / WINDOW_LENGTH
LOUDNESS_WEIGHTS = ((1 + 1.5 / (1 + (1700 / _HERTZ) ** 3)) / (1 + (38 / _HERTZ) ** 2) ** 2).astype(np.float32)
"""They weigh the power of each bin about as ITU-R BS.1770 does."""

REFERENCE_LEVEL = 15.0
"""The `speech_level` that priors work at: about that of a 16 kHz sentence whose peak is 1."""

FLOOR_QUANTILE = 0.35
_SUBTRACTED = 1.5
_KEPT = 0.03
_FLOOR_GROUPS = 16
_FLOOR_FRAMES = 65  # Each group of bands has a pause within a second. The count must be one more than a power of 2.
_ALIKE_DB, _UNLIKE_DB = 8, 14


def in_decibels(power: Any) -> Any:
    """Like `ramp`, it uses only what can be traced into the live graph."""
    return 10 / np.log(10) * np.log(power)


def ramp(x: Any, at_zero: float, at_one: float) -> Any:
    return np.clip((x - at_zero) / (at_one - at_zero), 0, 1)


def unit_of(array: np.ndarray) -> np.float64:
    """The power of two next above its peak. Dividing by it changes no digit, and keeps every square finite."""
    peak = max(np.abs(part).max() for part in ((array.real, array.imag) if np.iscomplexobj(array) else (array,)))
    return np.float64(2.0 ** np.clip(np.frexp(peak)[1], -1000, 1000))


def speech_level(power: np.ndarray) -> float:
    """The mean power of the loud frames. Unlike the peak, it is not moved by a click."""
    frame_power = power.mean(axis=1)
    return float(np.quantile(frame_power[frame_power > 0], 0.9))


def stationary_floor(power: np.ndarray, quantile: float) -> np.ndarray:
    """Each bin's steady noise power, from a low quantile over time.

    The power of Gaussian noise is exponentially distributed, so its quantile q lies at
    -ln(1 - q) times its mean.
    """
    rank = int(quantile * (len(power) - 1))
    return np.partition(power, rank, axis=0)[rank] / -np.log1p(-quantile).item()


def without_floor(power: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """A first guess at the speech, by spectral subtraction."""
    return np.maximum(power - _SUBTRACTED * floor, 0) + _KEPT * power


def of_like_floor(power: np.ndarray) -> np.ndarray:
    """For each frame, weights over all frames that sum to 1, and leave out those with another noise floor.

    After a mute, a cut or a turn of the gain, one level and one floor would be wrong on both sides. The floor is a
    morphological opening, which takes out the syllables and leaves a step where it is.
    """
    groups = np.add.reduceat(power, np.linspace(0, power.shape[1], _FLOOR_GROUPS, endpoint=False, dtype=int), axis=1)
    floors = 10 * np.log10(groups / (groups.max() or 1) + 1e-20)
    for extreme in (np.minimum, np.maximum):
        floors = np.pad(floors, [(_FLOOR_FRAMES // 2,) * 2, (0, 0)], "symmetric")
        for span in 2 ** np.arange(_FLOOR_FRAMES.bit_length() - 1):
            floors = extreme(floors[span:], floors[:-span])
        floors = extreme(floors[1:], floors[:-1])
    floor = floors.mean(axis=1)
    weights = ramp(np.abs(floor - floor[:, None]), _UNLIKE_DB, _ALIKE_DB)
    return weights / weights.sum(axis=1, keepdims=True)


def local_level(loudness: np.ndarray, weights: np.ndarray, quantile: float) -> np.ndarray:
    """For each frame, a quantile of all frames' `loudness` under its `weights`. Unlike a mean, no bang moves it."""
    order = np.argsort(loudness)
    return loudness[order][np.argmax(np.cumsum(weights[:, order], axis=1) >= quantile, axis=1)]
