"""Conversion between stored samples and float64, with full scale at 1."""

import functools
import warnings

import numpy as np


def _centre_and_scale(dtype: np.dtype) -> tuple[float, float]:
    scale = 2.0 ** (8 * dtype.itemsize - 1)
    return (scale if dtype.kind == "u" else 0.0), scale


def to_float(samples: np.ndarray) -> np.ndarray:
    """A float64 copy. Unsigned integers are centred on half their range, as in 8-bit WAV."""
    if samples.dtype.kind == "f":
        return samples.astype(np.float64)
    centre, scale = _centre_and_scale(samples.dtype)
    return np.multiply(samples, 1 / scale, dtype=np.float64) - centre / scale


def from_float(samples: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The inverse of `to_float`. Values beyond the type's range saturate, with a warning."""
    if dtype.kind == "c":
        parts = np.finfo(dtype).dtype
        return (from_float(samples.real, parts) + 1j * from_float(samples.imag, parts)).astype(dtype)
    if dtype.kind != "f":
        centre, scale = _centre_and_scale(dtype)
        samples = np.rint(samples * scale + centre)
    low, high = _range_of(dtype)
    if samples.size and not low <= np.minimum.reduce(samples, None) <= np.maximum.reduce(samples, None) <= high:
        count, samples = np.count_nonzero((samples < low) | (samples > high)), np.clip(samples, low, high)
        warnings.warn(f"{count} samples passed the range of {dtype} and were clipped to it", stacklevel=2)
    return samples.astype(dtype)


@functools.cache
def _range_of(dtype: np.dtype) -> tuple[np.float64, np.float64]:
    if dtype.kind == "f":
        return -(high := np.float64(min(np.finfo(dtype).max, np.finfo(np.float64).max))), high
    centre, scale = _centre_and_scale(dtype)
    # The largest 64-bit integer rounds up as a float, and would wrap.
    return np.float64(centre - scale), np.minimum(centre + scale - 1, np.nextafter(centre + scale, 0))
