"""Predict the late reverberation from past frames, and subtract it: weighted prediction error.

Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang, "Speech Dereverberation Based on Variance-Normalized Delayed Linear
Prediction", 2010. The variance comes from the speech model, so one round is enough.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from keras_rvae.pipeline.networks import Guess
from keras_rvae.signal.level import stationary_floor
from keras_rvae.signal.masks import audible
from keras_rvae.signal.matrices import TINY, adjoint, by_bin
from keras_rvae.signal.stft import N_BINS, power_of

# The delays are in frames. The first 50 ms are heard as part of the voice, and several microphones could cancel them.
_DELAY, _DELAY_OF_SEVERAL = 3, 4
_RAMP_DB = (-20, -15)  # As the reverberation rises through these levels under the speech, the filter fades in.
_COEFFICIENTS = 32  # The microphones share this many in each bin.
_FRAMES_PER_COEFFICIENT = 8  # With fewer, the filter would learn to cancel the speech itself.
_FLOOR_QUANTILE, _FLOOR_SHARE = 0.1, 0.1  # The filter lowers the noise too, so only a share of its floor counts.
_LEAST_VARIANCE = 0.01  # No variance is taken to be under this share of its bin's mean.
_LOADING = 1e-4
_BINS_AT_ONCE = 16  # The past frames of this many fit in the cache.


def amount(X: np.ndarray, guess: Guess) -> float:
    """How much of the prediction to subtract, from 0 to 1."""
    share = np.average(guess.reverberation, weights=power_of(guess.speech).sum(axis=2) + TINY)
    return float(np.interp(10 * np.log10(share + 1e-9), _RAMP_DB, (0, 1))) * (_n_taps(audible(X)) > 0)


def subtracted(X: np.ndarray, speech: np.ndarray, amount: float) -> np.ndarray:
    """Above 8 kHz the air soon absorbs the reverberation, and the guide's mask is enough."""
    audible_MN, Y = audible(X), X.copy()
    audible_N, n_taps, delay = audible_MN.any(axis=0), _n_taps(audible_MN), _DELAY if len(X) == 1 else _DELAY_OF_SEVERAL
    floor_F = stationary_floor(power_of(X[..., :N_BINS]).mean(axis=0)[audible_N], _FLOOR_QUANTILE)
    variance_FN = (power_of(speech[..., :N_BINS]).mean(axis=0) + _FLOOR_SHARE * floor_F).T
    weights_FN = np.ascontiguousarray(
        audible_N / (variance_FN + _LEAST_VARIANCE * variance_FN.mean(axis=1, keepdims=True) + TINY)
    )
    for start in range(0, len(weights_FN), _BINS_AT_ONCE):
        bins = slice(start, min(start + _BINS_AT_ONCE, len(weights_FN)))
        late_FMN = predicted(by_bin(X[..., bins]), weights_FN[bins], n_taps, delay)
        Y[..., bins] -= (amount * late_FMN * audible_MN).transpose(1, 2, 0)
    return Y


def predicted(x_FMN: np.ndarray, weights_FN: np.ndarray, n_taps: int, delay: int) -> np.ndarray:
    """The weighted least-squares prediction of each frame from `n_taps` frames that are `delay` or more before it."""
    n_bins, _, n_frames = x_FMN.shape
    padded = np.pad(x_FMN, [(0, 0), (0, 0), (delay + n_taps - 1, 0)])
    past_FKN = sliding_window_view(padded, n_frames, axis=2)[:, :, :n_taps].reshape(n_bins, -1, n_frames)
    weighted_FNK = adjoint(past_FKN * weights_FN[:, None])
    covariance_FKK = (past_FKN @ weighted_FNK).astype(complex)
    diagonal_FK = np.einsum("fkk->fk", covariance_FKK)
    diagonal_FK += _LOADING * diagonal_FK.real + TINY
    filter_FKM = np.linalg.solve(covariance_FKK, adjoint(x_FMN @ weighted_FNK))
    return adjoint(filter_FKM).astype(x_FMN.dtype) @ past_FKN


def _n_taps(audible_MN: np.ndarray) -> int:
    return min(_COEFFICIENTS, int(audible_MN.any(axis=0).sum()) // _FRAMES_PER_COEFFICIENT) // len(audible_MN)
