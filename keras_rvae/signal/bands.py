"""What the guide sees of a spectrogram: 256 bands, each with a few features that do not depend on the level.

Arrays have frames first and bins or bands last. Training, offline and live enhancement all use this code.
"""

from collections.abc import Callable

import numpy as np

from keras_rvae.signal.stft import N_BINS, power_of

N_BANDS = 256
N_FINE = 192  # up to 3 kHz, where harmonics stand apart, each bin is a band
N_FEATURES = 6

_EDGES = np.rint(np.geomspace(N_FINE, N_BINS, N_BANDS - N_FINE + 1)).astype(int)
_PER_BIN = 1 / np.diff(_EDGES).astype(np.float32)
_CENTRES = (_EDGES[:-1] + _EDGES[1:] - 1) / 2

SPREAD = np.array([np.interp(np.arange(N_FINE, N_BINS), _CENTRES, row) for row in np.eye(len(_CENTRES))], np.float32)
"""Interpolates from the wide bands to their bins."""

# A tone at a bin's centre turns by this much in a hop, which is a quarter of the window.
_TURN_BACK = np.array([1, -1j, -1, 1j], np.complex64)[np.arange(N_BINS) % 4]
_CENTRING = np.array([[-0.45], [0.2]], np.float32)  # takes off the usual real part of the two turns
_QUIETEST = np.float32(1e-7)  # of the level
_TINY = np.float32(1e-30)
_SERIAL_SIZE = 2**18

_MEMORY_FRAMES = 120
_RELEASE = 10 ** (-0.1 / 10)  # 6 dB a second
_JUMP = 10 ** (28 / 10)
_LULL_FRAMES = 20


def spread(bands: np.ndarray) -> np.ndarray:
    """From (rows, 256) to (rows, 513)."""
    return np.concatenate([bands[:, :N_FINE], serial_product(bands[:, N_FINE:], SPREAD)], axis=-1)


def serial_product(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """rows @ matrix, in pieces too small for BLAS to spread over threads, which would fight with ours."""
    group = _SERIAL_SIZE // matrix.size or 1
    if len(rows) <= group:
        return rows.dot(matrix)
    whole, product = len(rows) // group * group, np.empty((len(rows), matrix.shape[1]), rows.dtype)
    np.matmul(
        rows[:whole].reshape(-1, group, len(matrix)), matrix, out=product[:whole].reshape(-1, group, matrix.shape[1])
    )
    product[whole:] = rows[whole:] @ matrix
    return product


def block_features(spectra: np.ndarray) -> np.ndarray:
    """(frames, ..., 6, 256) for complex64 `spectra`, measured against the means of all their frames."""
    power = _pooled(power_of(spectra))
    log = np.log(power / (power.mean(axis=(0, -1), keepdims=True) + _TINY) + _QUIETEST)
    return _stacked(spectra, np.zeros_like(spectra[0]), power, log, log - log.mean(axis=0))


class RunningFeatures:
    """Like `block_features`, but each frame is measured against the past alone, so calls may be cut anywhere."""

    def __init__(self) -> None:
        self._last: np.ndarray | None = None

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        power = _pooled(power_of(spectra))
        if self._last is None:
            self._last, self._mean = np.zeros_like(spectra[0]), np.zeros_like(power[0])
            self._peak, self._lull_peak, self._lull, self._count = np.zeros((4, *power.shape[1:-1], 1), np.float32)
        log, contrast = np.empty((2, *power.shape), np.float32)
        for frame, loudness in enumerate(power.mean(axis=-1, keepdims=True)):
            level = self._level(loudness)
            log[frame] = np.log(power[frame] / level + _QUIETEST)
            absolute = log[frame] + np.log(level)
            self._mean += (absolute - self._mean) / self._count
            contrast[frame] = absolute - self._mean
        before, self._last = self._last, spectra[-1]
        return _stacked(spectra, before, power, log, contrast)

    def _level(self, loudness: np.ndarray) -> np.ndarray:
        """A peak that sinks slowly. A leap, or a lull far under it, may be a change of gain: the past is forgotten."""
        in_lull = loudness * _JUMP < self._peak
        self._lull, self._lull_peak = (self._lull + 1) * in_lull, np.maximum(self._lull_peak, loudness) * in_lull
        fell, leapt = self._lull >= _LULL_FRAMES, loudness > _JUMP * self._peak
        self._peak = np.where(fell, self._lull_peak, np.maximum(self._peak * _RELEASE, loudness))
        self._count = np.where(fell | leapt, np.minimum(self._count, 3), np.minimum(self._count, _MEMORY_FRAMES)) + 1
        return self._peak / 5 + _TINY


def features_for(causal: bool) -> Callable[[np.ndarray], np.ndarray]:
    """The features of one recording, from its start."""
    return RunningFeatures() if causal else block_features


def _stacked(
    spectra: np.ndarray, before: np.ndarray, power: np.ndarray, log: np.ndarray, contrast: np.ndarray
) -> np.ndarray:
    """The phase's turn from frame to frame tells a tone's exact pitch, and from bin to bin a click's exact time."""
    features = np.empty((*power.shape[:-1], N_FEATURES, N_BANDS), np.float32)
    features[..., 0, :], features[..., 1, :] = log / 4 + 1, contrast / 2.5
    conjugate, products = spectra.conj(), np.empty_like(spectra)
    # The faintest bands have only rounding errors for a phase.
    trusted, softening = 1 - _QUIETEST * np.exp(-log), 0.3 * power + _TINY

    def store(index: int) -> None:
        turn = _pooled(products)
        scale = trusted / (np.abs(turn) + softening)
        features[..., index, :], features[..., index + 1, :] = turn.real * scale, turn.imag * scale

    products[0], products[1:] = before.conj(), conjugate[:-1]
    products *= spectra
    products *= _TURN_BACK
    store(2)
    products[..., :-1], products[..., -1] = conjugate[..., 1:], 0
    products *= spectra
    store(4)
    features[..., 2:5:2, :] += _CENTRING
    return features


def _pooled(bins: np.ndarray) -> np.ndarray:
    return np.concatenate([bins[..., :N_FINE], np.add.reduceat(bins, _EDGES[:-1], axis=-1) * _PER_BIN], axis=-1)
