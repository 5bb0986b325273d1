"""Channels that hear one voice about equally well share one gain, so the voice stays in its place."""

from typing import Any

import numpy as np

from keras_rvae.signal.level import in_decibels, ramp
from keras_rvae.signal.stft import N_BINS

_MEMORY = 0.97  # for each frame: half a second
_APART, _ALIKE = 0.6, 0.8  # the correlation of their speech's spectra
_UNEVEN_DB, _EVEN_DB = 16, 10  # between their ratios of speech to noise
_MOST_MOVED = 0.9  # under 1, which bounds the gain
_TINY = 1e-30


def linked(gains: Any, power: Any, sums: dict[str, Any]) -> Any:
    """The new gains of a frame, (channels, bins). It updates the running `sums`."""
    power = power / (power.max(axis=-1, keepdims=True).max(axis=-2, keepdims=True) + _TINY)
    low, low_power, identity = gains[..., :N_BINS], power[..., :N_BINS], np.eye(gains.shape[0])
    sizes = low * np.sqrt(low_power)
    products = sums["products"] = _MEMORY * sums["products"] + sizes @ sizes.transpose((1, 0)) / sizes.shape[-1]
    noise = sums["noise"] = _MEMORY * sums["noise"] + (np.square(1 - low) * low_power).mean(axis=-1, keepdims=True)
    speech = (products * identity).max(axis=-1, keepdims=True) + _TINY**0.5
    ratios_db = in_decibels(speech / (noise + 1e-3 * speech))
    alike = ramp(products / np.sqrt(speech * speech.transpose((1, 0))), _APART, _ALIKE)
    even = ramp(np.abs(ratios_db - ratios_db.transpose((1, 0))), _UNEVEN_DB, _EVEN_DB)
    links = np.maximum(alike * even, identity)
    shared = links @ (gains * power) / (together := links @ power + _TINY)
    kept = sums["kept"] = _MEMORY * sums["kept"] + (np.square(shared) * power).mean(axis=-1, keepdims=True) + _TINY
    # Noise throws a faint bin to one side or the other. As far as it is noise, it is put back where the voice is.
    excess = (power + _TINY) / together / (kept / (links @ kept))
    return shared / np.sqrt(1 + np.maximum(_MOST_MOVED - shared, 0) * (excess - 1))
