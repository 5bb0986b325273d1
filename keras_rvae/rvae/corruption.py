"""Made-up noise for the encoder's input, so that its first guess on a real recording is a good one.

An encoder that has seen only clean speech grows more brittle the longer it trains. No recorded
noise is used: these are random spectra under random envelopes, and a murmur of the batch's own speech.
Arrays are powers shaped (sequences, frames, bins).
"""

import functools

import numpy as np
import scipy.signal

from keras_rvae.signal.level import FLOOR_QUANTILE, REFERENCE_LEVEL, stationary_floor, without_floor
from keras_rvae.signal.stft import HOP, N_BINS, frame_spectra

_SNR_DB = (-6.0, 25.0)  # The ratio is that of the loud frames, and lower ones are drawn more often.
_SHARE_LEFT_CLEAN = 0.1
_MASKED_BELOW = 0.05
_WHITE_FRAMES = 4096
_OCTAVE_LIKE = np.log1p(np.arange(N_BINS) / 8) / np.log1p(64)


def corrupted(power: np.ndarray, rng: np.random.Generator, cleaner_db: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The encoder's input as enhancement would prepare it, and the level under which the noise masks the speech."""
    size, n_frames, _ = power.shape
    variance = _noise_variance(power, rng)
    snr_db = _SNR_DB[0] + (_SNR_DB[1] - _SNR_DB[0]) * rng.random(size) ** 1.5
    snr_db += cleaner_db + 50 * (rng.random(size) < _SHARE_LEFT_CLEAN)
    variance *= _per_sequence(REFERENCE_LEVEL * 10 ** (-snr_db / 10) / 2)
    frames = rng.integers(_WHITE_FRAMES - n_frames, size=(size, 1)) + np.arange(n_frames)
    noisy = np.abs(np.sqrt(power) + np.sqrt(variance) * _white_spectra()[frames]) ** 2
    # A whole block gives a steadier floor than these few frames do.
    steady = variance[:, :: max(1, n_frames // 5)].mean(axis=1)
    floor = np.sqrt(steady * stationary_floor(noisy.swapaxes(0, 1), FLOOR_QUANTILE))
    return without_floor(noisy, floor[:, None]), _MASKED_BELOW * steady[:, None]


def _noise_variance(power: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A random variance, with a mean of 1 in each sequence."""
    size, n_frames, _ = power.shape
    # A steady source, a swelling one and a clattering one.
    memories, spreads_db, chances = (0.97, 0.9, 0.6), (2.5, 7.0, 12.0), np.array([1.0, 0.6, 0.5])
    envelopes = np.stack(
        [_wander(rng, size, n_frames, memory, spread) for memory, spread in zip(memories, spreads_db, strict=True)],
        axis=-1,
    )
    levels = 10 ** rng.uniform(-1.5, 0, (size, 1, 3)) * (rng.random((size, 1, 3)) < chances)
    variance = (envelopes * levels).astype(np.float32) @ _spectra(rng, (size, 3))
    for row in np.flatnonzero(rng.random(size) < 0.3):
        voices = power[rng.integers(size, size=6), ::-1]
        murmur = np.sum(voices / (voices.mean(axis=(1, 2), keepdims=True) + 1e-3), axis=0)
        variance[row] += murmur * np.float32(10 ** rng.uniform(-1.7, -0.5))
    return variance / variance.mean(axis=(1, 2), keepdims=True)


def _spectra(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Tilted, wavy spectra, some with a few tones, each with a mean of 1."""
    orders = np.arange(1, 17)
    decibels = rng.normal(0, 6 / orders**0.7, (*shape, len(orders))) @ np.cos(np.pi * orders[:, None] * _OCTAVE_LIKE)
    decibels += rng.uniform(-45, 10, (*shape, 1)) * _OCTAVE_LIKE
    tones = (
        (rng.random((*shape, N_BINS)) < 0.01) * rng.uniform(0, 20, (*shape, N_BINS)) * (rng.random((*shape, 1)) < 0.25)
    )
    spectra = 10 ** ((decibels + tones + np.roll(tones, 1, axis=-1) * 0.8) / 10)
    return (spectra / spectra.mean(axis=-1, keepdims=True)).astype(np.float32)


def _wander(rng: np.random.Generator, size: int, n_frames: int, memory: float, spread_db: float) -> np.ndarray:
    """Random envelopes (sequences, frames) with a mean of 1."""
    walk = scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal((size, n_frames + 30)))
    envelopes = 10 ** (walk[:, -n_frames:] * rng.uniform(0, spread_db, (size, 1)) / 10)
    return envelopes / envelopes.mean(axis=1, keepdims=True)


def _per_sequence(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)[:, None, None]


@functools.cache
def _white_spectra() -> np.ndarray:
    """Noise of unit variance, correlated between overlapping frames as real noise is."""
    spectra = frame_spectra(np.random.default_rng(0).standard_normal((_WHITE_FRAMES + 3) * HOP, dtype=np.float32))
    return spectra / spectra.std()
