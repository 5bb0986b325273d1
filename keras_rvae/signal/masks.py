"""Gains between spectra, whose last axis is the bins. At any rate, the first 513 bins reach 8 kHz."""

import numpy as np

from keras_rvae.signal.stft import N_BINS


def gain(speech: np.ndarray, mixture: np.ndarray) -> np.ndarray:
    """The ratio of their magnitudes, cut at 1."""
    ratio = np.abs(speech) / np.maximum(np.abs(mixture), np.finfo(mixture.dtype).tiny)
    return np.minimum(ratio, 1).astype(np.float32, copy=False)


def extended(mask: np.ndarray, n_bins: int) -> np.ndarray:
    """The bins that `mask` lacks get the mean of its top quarter."""
    top = mask[..., mask.shape[-1] * 3 // 4 :].mean(axis=-1, keepdims=True)
    return np.concatenate([mask, np.repeat(top, n_bins - mask.shape[-1], axis=-1)], axis=-1)


def audible(spectra: np.ndarray) -> np.ndarray:
    """Whether each frame has sound, and is not digital silence."""
    return np.asarray(spectra[..., :N_BINS].any(axis=-1))


def limit_attenuation(original: np.ndarray, filtered: np.ndarray, decibels: float | None) -> np.ndarray:
    """Mix the original back in, which lifts a mask m to floor + (1 - floor) m."""
    if decibels is None:
        return filtered
    floor = 10 ** (-decibels / 20)
    return floor * original + (1 - floor) * filtered


def check_finite(speech: np.ndarray) -> None:
    if not np.isfinite(speech).all():
        raise FloatingPointError("the networks gave NaN or infinity: their weights overflow")
