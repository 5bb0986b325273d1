"""Levels measured on a power spectrogram of shape (frames, bins)."""

import numpy as np

REFERENCE_LEVEL = 15.0
"""The `speech_level` that priors work at: about that of a 16 kHz sentence whose peak is 1."""

FLOOR_QUANTILE = 0.35
_SUBTRACTED = 1.5
_KEPT = 0.03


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
