"""What the guide sees of a spectrogram: bands, each with a few features that do not depend on the level.

Spectra are complex64, (frames, channels, bins), with 513 bins, or 1537 to reach 24 kHz. Training, offline and
live enhancement all use this code.
"""

from typing import NamedTuple

import numpy as np

from keras_rvae.signal.level import local_level, of_like_floor
from keras_rvae.signal.stft import N_BINS, power_of

N_BANDS = 256
N_FINE = 192  # up to 3 kHz, where harmonics stand apart, each bin is a band
N_FEATURES = 6
N_TOP_BANDS = 32  # from 8 to 24 kHz
N_TOP_FEATURES = 2
N_WIDE_BINS = 3 * (N_BINS - 1) + 1

_EDGES = np.rint(np.geomspace(N_FINE, N_BINS, N_BANDS - N_FINE + 1)).astype(int)
_TOP_EDGES = np.rint(np.geomspace(N_BINS, N_WIDE_BINS, N_TOP_BANDS + 1)).astype(int)
_CENTRES = (_EDGES[:-1] + _EDGES[1:] - 1) / 2

TOP_WIDTHS = np.diff(_TOP_EDGES)
SPREAD = np.array([np.interp(np.arange(N_FINE, N_BINS), _CENTRES, row) for row in np.eye(len(_CENTRES))], np.float32)
"""Interpolates from the wide bands under 8 kHz to their bins."""

TURN_BACK = np.array([1, -1j, -1, 1j], np.complex64)[np.arange(N_BINS) % 4]
"""Undoes the turn that a tone at a bin's centre makes in a hop, which is a quarter of the window."""

_PER_BIN, _PER_TOP_BIN = (1 / np.diff(edges).astype(np.float32) for edges in (_EDGES, _TOP_EDGES))
_CENTRING = np.array([[-0.45], [0.2]], np.float32)  # takes off the usual real part of the two turns
_QUIETEST = np.float32(1e-7)  # of the level
_TINY = np.float32(1e-30)
_SERIAL_SIZE = 2**18
_LOUD_QUANTILE, _LOUD_OVER_MEAN = 0.85, 2

_MEMORY_FRAMES = 120
_RELEASE = 10 ** (-0.1 / 10)  # 6 dB a second
_JUMP = 10 ** (28 / 10)
_LULL_FRAMES = 20
_FLOOR_STEP, _FLOOR_RISE = np.log(10), np.log(10) / 300  # 10 dB; 2 dB a second
_FLOOR_FRAMES, _SETTLING_FRAMES = 4, 30


class Features(NamedTuple):
    low: np.ndarray  # (frames, channels, 6, 256)
    top: np.ndarray | None  # (frames, channels, 2, 32), if the spectra pass 8 kHz


def block_features(spectra: np.ndarray, *, local: bool = True) -> Features:
    """Measured against the level and the mean spectrum of all frames, or with `local` of those of a like floor."""
    power = _band_power(spectra)
    loudness = power[..., :N_BANDS].mean(axis=-1)
    if not local:
        log = np.log(power / (loudness.mean(axis=0)[:, None] + _TINY) + _QUIETEST)
        return _stacked(spectra, np.zeros_like(spectra[0]), power, log, log - log.mean(axis=0))
    log, contrast = np.empty((2, *power.shape), np.float32)
    for channel in range(power.shape[1]):
        weights = of_like_floor(power[:, channel, :N_BANDS])
        level = local_level(loudness[:, channel], weights, _LOUD_QUANTILE)[:, None] / _LOUD_OVER_MEAN + _TINY
        log[:, channel] = np.log(power[:, channel] / level + _QUIETEST)
        absolute = log[:, channel] + np.log(level / level.max())
        contrast[:, channel] = absolute - _serial_product(weights, absolute)
    return _stacked(spectra, np.zeros_like(spectra[0]), power, log, contrast)


class RunningFeatures:
    """Like `block_features`, but each frame is measured against the past alone, so calls may be cut anywhere."""

    def __init__(self, *, local: bool = True) -> None:
        self._local = local
        self._last: np.ndarray | None = None

    def __call__(self, spectra: np.ndarray) -> Features:
        power = _band_power(spectra)
        if self._last is None:
            self._last, self._mean = np.zeros_like(spectra[0]), np.zeros_like(power[0])
            self._floor = np.full((power.shape[1], 1), -np.inf, np.float32)
            self._peak, self._lull_peak, self._lull, self._count = np.zeros((4, power.shape[1], 1), np.float32)
        log, contrast = np.empty((2, *power.shape), np.float32)
        for frame, loudness in enumerate(power[..., :N_BANDS].mean(axis=-1, keepdims=True)):
            level = self._level(loudness, self._is_under_the_floor(power[frame]))
            log[frame] = np.log(power[frame] / level + _QUIETEST)
            absolute = log[frame] + np.log(level)
            self._mean += (absolute - self._mean) / self._count
            contrast[frame] = absolute - self._mean
        before, self._last = self._last, spectra[-1]
        return _stacked(spectra, before, power, log, contrast)

    def _is_under_the_floor(self, power: np.ndarray) -> np.ndarray | bool:
        """With `local`, a lull is also a noise floor far under the one so far, whatever is said in it."""
        if not self._local:
            return False
        now = np.log(power[:, :N_BANDS] + _TINY).mean(axis=-1, keepdims=True)
        is_under = (now < self._floor - _FLOOR_STEP) & (self._count > _SETTLING_FRAMES)
        followed = np.where(is_under, self._floor, np.minimum(self._floor + _FLOOR_RISE, now))
        self._floor = np.where(self._count > _FLOOR_FRAMES, followed, now)  # it starts anew with the level
        return is_under

    def _level(self, loudness: np.ndarray, is_under: np.ndarray | bool) -> np.ndarray:
        """A peak that sinks slowly. A leap, or a lull far under it, may be a change of gain: the past is forgotten."""
        in_lull = (loudness * _JUMP < self._peak) | is_under
        self._lull, self._lull_peak = (self._lull + 1) * in_lull, np.maximum(self._lull_peak, loudness) * in_lull
        fell, leapt = self._lull >= np.where(is_under, _FLOOR_FRAMES, _LULL_FRAMES), loudness > _JUMP * self._peak
        self._peak = np.where(fell, self._lull_peak, np.maximum(self._peak * _RELEASE, loudness))
        self._count = np.where(fell | leapt, np.minimum(self._count, 3), np.minimum(self._count, _MEMORY_FRAMES)) + 1
        return self._peak / 5 + _TINY


def top_means(bins: np.ndarray) -> np.ndarray:
    return np.add.reduceat(bins, _TOP_EDGES[:-1], axis=-1) * _PER_TOP_BIN


def _serial_product(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """In pieces too small for BLAS to spread over threads, which would fight with ours and change the rounding."""
    count = _SERIAL_SIZE // matrix.size or 1
    return np.concatenate([rows[start : start + count] @ matrix for start in range(0, len(rows), count)])


def _band_power(spectra: np.ndarray) -> np.ndarray:
    power = power_of(spectra)
    low = _pooled(power[..., :N_BINS])
    return low if power.shape[-1] == N_BINS else np.concatenate([low, top_means(power)], axis=-1)


def _stacked(
    spectra: np.ndarray, before: np.ndarray, power: np.ndarray, log: np.ndarray, contrast: np.ndarray
) -> Features:
    """The phase's turn from frame to frame tells a tone's exact pitch, and from bin to bin a click's exact time."""
    levels = np.stack([log / 4 + 1, contrast / 2.5], axis=-2)
    features = np.empty((*power.shape[:-1], N_FEATURES, N_BANDS), np.float32)
    features[..., :2, :], spectra = levels[..., :N_BANDS], spectra[..., :N_BINS]
    conjugate, products = spectra.conj(), np.empty_like(spectra)
    # The faintest bands have only rounding errors for a phase.
    trusted, softening = 1 - _QUIETEST * np.exp(-log[..., :N_BANDS]), 0.3 * power[..., :N_BANDS] + _TINY

    def store(index: int) -> None:
        turn = _pooled(products)
        scale = trusted / (np.abs(turn) + softening)
        features[..., index, :], features[..., index + 1, :] = turn.real * scale, turn.imag * scale

    products[0], products[1:] = before[..., :N_BINS].conj(), conjugate[:-1]
    products *= spectra
    products *= TURN_BACK
    store(2)
    products[..., :-1], products[..., -1] = conjugate[..., 1:], 0
    products *= spectra
    store(4)
    features[..., 2:5:2, :] += _CENTRING
    return Features(features, np.ascontiguousarray(levels[..., N_BANDS:]) if power.shape[-1] > N_BANDS else None)


def _pooled(bins: np.ndarray) -> np.ndarray:
    return np.concatenate([bins[..., :N_FINE], np.add.reduceat(bins, _EDGES[:-1], axis=-1) * _PER_BIN], axis=-1)
