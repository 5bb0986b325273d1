"""Conversion between stored samples and float64, with full scale at 1."""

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
    return (samples.astype(np.float64) - centre) / scale


def from_float(samples: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The inverse of `to_float`. Values beyond the type's range saturate, with a warning."""
    if dtype.kind == "c":
        parts = np.finfo(dtype).dtype
        return (from_float(samples.real, parts) + 1j * from_float(samples.imag, parts)).astype(dtype)
    if dtype.kind == "f":
        high = float(min(np.finfo(dtype).max, np.finfo(np.float64).max))
        low = -high
    else:
        centre, scale = _centre_and_scale(dtype)
        samples = np.rint(samples * scale + centre)
        # The largest 64-bit integer rounds up as a float, and would wrap.
        low, high = centre - scale, min(centre + scale - 1, float(np.nextafter(centre + scale, 0)))
    if count := np.count_nonzero((samples < low) | (samples > high)):
        warnings.warn(f"{count} samples passed the range of {dtype} and were clipped to it", stacklevel=2)
    return np.clip(samples, low, high).astype(dtype)
