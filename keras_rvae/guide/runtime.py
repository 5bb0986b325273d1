"""Run a guide on a block, by ONNX Runtime: it starts in a moment, and is quicker than TensorFlow on small layers."""

import threading
import weakref
from typing import Any

import numpy as np

from keras_rvae.guide.config import N_TAPS, GuideSnapshot
from keras_rvae.guide.features import N_FINE, N_WIDE_BINS, Features, block_features, in_bins, running_features
from keras_rvae.guide.graph import block_model
from keras_rvae.guide.network import neighbours
from keras_rvae.signal.stft import N_BINS, power_of
from keras_rvae.support.sessions import session_of

_sessions: "weakref.WeakKeyDictionary[GuideSnapshot, dict[bool, Any]]" = weakref.WeakKeyDictionary()
_BUILDING = threading.Lock()


def filtered(
    guide: GuideSnapshot, spectra: np.ndarray, dereverb: float, exponent: float
) -> tuple[np.ndarray, np.ndarray]:
    """The speech in complex64 `spectra`, (frames, bins), and each frame's power: of its late reverberation, and in all.

    The masks under 8 kHz are raised to `exponent`.
    """
    config, (n_frames, n_bins) = guide.config, spectra.shape
    padded = np.zeros((n_frames, 1, N_WIDE_BINS if config.sees_the_top(n_bins) else N_BINS), np.complex64)
    padded[:, 0, :n_bins] = spectra[:, : padded.shape[2]]
    outputs = outputs_of(guide, (running_features if config.causal else block_features)(padded))
    speech = np.zeros_like(spectra)
    for name, share in config.shares(dereverb).items():
        gains = share * in_bins(np.exp(exponent * np.log(outputs[name] + 1e-30)), outputs.get(f"top_{name}"), n_bins)
        speech += gains * spectra
        if name == "dry" and config.complex_filter:
            taps, correction = np.empty((n_frames, N_FINE), np.complex64), np.zeros((n_frames, N_FINE), np.complex64)
            for number, neighbour in enumerate(neighbours(padded[:, 0])):
                taps.real, taps.imag = outputs["taps"][:, number], outputs["taps"][:, N_TAPS + number]
                correction += taps * neighbour
            speech[:, :N_FINE] += gains[:, :N_FINE] * correction[:, :n_bins]
    power, wet = power_of(padded[:, 0, :N_BINS]), outputs["wet"]
    masks = wet - outputs.get("dry", wet), wet
    return speech, np.stack([np.einsum("nf,nf->n", power, np.square(mask)) for mask in masks], axis=1)


def outputs_of(guide: GuideSnapshot, features: Features) -> dict[str, np.ndarray]:
    """The outputs of `Network`."""
    with _BUILDING:
        if (is_wide := features.top is not None) not in (sessions := _sessions.setdefault(guide, {})):
            sessions[is_wide] = session_of(block_model(guide, is_wide=is_wide), fixed_shapes=False)
    inputs = {name: array for name, array in features._asdict().items() if array is not None}
    names = [output.name for output in sessions[is_wide].get_outputs()]
    return dict(zip(names, sessions[is_wide].run(names, inputs), strict=True))
