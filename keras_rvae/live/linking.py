"""Channels that hear one voice share one gain, so the voice stays in its place. Matrices are (channels, channels)."""

from typing import Any

import numpy as np

from keras_rvae.signal.level import in_decibels, ramp
from keras_rvae.signal.stft import N_BINS

_MEMORY = 0.97  # The sums remember about half a second.
_APART, _ALIKE = 0.6, 0.8  # the correlation of their speech's spectra
_OUT_OF_STEP, _IN_STEP = 0.15, 0.3  # the squared correlation of their waves, where either has speech
_UNEVEN_DB, _EVEN_DB = 16, 10
_MOST_MOVED = 0.9  # Being under 1, it bounds the gain.
_TINY = 1e-30


def link_shapes(count: int) -> dict[str, tuple[int, int]]:
    """The shapes of each channel's row of the running sums that `linked` keeps."""
    pairs, each = (1, count), (1, 1)
    return {"spectra": pairs, "waves": pairs, "under_speech": pairs, "noise": each, "kept": each}


def linked(gains: Any, real: Any, imag: Any, sums: dict[str, Any]) -> Any:
    """The new gains of a frame with that spectrum, all (channels, bins). It updates `sums`."""
    power = np.square(real) + np.square(imag)
    peak = power.max(axis=-1, keepdims=True).max(axis=-2, keepdims=True) + _TINY
    power, identity = power / peak, np.eye(gains.shape[0])
    low, low_power = gains[..., :N_BINS], power[..., :N_BINS]
    noise = _running(sums, "noise", (np.square(1 - low) * low_power).mean(axis=-1, keepdims=True))

    # Microphones that stand apart hear like spectra. Were one much noisier, its noise would come through.
    spectra = _running(sums, "spectra", _products(*[low * np.sqrt(low_power)] * 2))
    speech = _diagonal(spectra)
    alike = ramp(spectra / np.sqrt(speech * speech.transpose((1, 0))), _APART, _ALIKE)
    links = np.maximum(alike * _even(speech / (noise + 1e-3 * speech)), identity)

    # A panned voice may be too faint for one channel's guide, but its wave is there.
    weights, parts = np.square(low), [part[..., :N_BINS] / np.sqrt(peak) for part in (real, imag)]
    waves = _running(sums, "waves", _products(weights * parts[0], parts[0]) + _products(weights * parts[1], parts[1]))
    under_speech = _running(sums, "under_speech", _products(weights, low_power))
    in_step = ramp(np.square(waves) / (speech * under_speech + _TINY), _OUT_OF_STEP, _IN_STEP)
    links = np.maximum(links, np.maximum(in_step, in_step.transpose((1, 0))) * _even(noise + 1e-3 * speech))

    shared = links @ (gains * power) / (together := links @ power + _TINY)
    kept = _running(sums, "kept", (np.square(shared) * power).mean(axis=-1, keepdims=True) + _TINY)
    # Noise throws a faint bin to one side or the other. As far as it is noise, it is put back where the voice is.
    excess = (power + _TINY) / together / (kept / (links @ kept))
    return shared / np.sqrt(1 + np.maximum(_MOST_MOVED - shared, 0) * (excess - 1))


def _running(sums: dict[str, Any], name: str, new: Any) -> Any:
    sums[name] = _MEMORY * sums[name] + new
    return sums[name]


def _products(rows: Any, others: Any) -> Any:
    return rows @ others.transpose((1, 0)) / rows.shape[-1]


def _diagonal(matrix: Any) -> Any:
    return (matrix * np.eye(matrix.shape[0])).max(axis=-1, keepdims=True) + _TINY**0.5


def _even(powers: Any) -> Any:
    decibels = in_decibels(powers)
    return ramp(np.abs(decibels - decibels.transpose((1, 0))), _UNEVEN_DB, _EVEN_DB)
