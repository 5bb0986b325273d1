"""Predict the late reverberation from past frames, and subtract it: weighted prediction error.

Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang, "Speech Dereverberation Based on Variance-Normalized Delayed Linear
Prediction", 2010. The variance comes from the speech model, so one round is enough.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from keras_rvae.pipeline.networks import Guess
from keras_rvae.signal.level import in_decibels, ramp, stationary_floor
from keras_rvae.signal.masks import audible
from keras_rvae.signal.matrices import TINY, adjoint, by_bin
from keras_rvae.signal.smoothing import moving_sum
from keras_rvae.signal.stft import N_BINS, power_of

# The delays are in frames. The first 50 ms are heard as part of the voice, and several microphones could cancel them.
_DELAY, _DELAY_OF_SEVERAL = 3, 4
_RAMP_DB = (-20, -15)  # As the reverberation rises through these levels under the speech, the filter fades in.
_JUDGED_FRAMES = 150  # That level is measured over this many frames to either side.
_FITTED_FRAMES, _FITTED_DB = 20, (-32, -26)  # The same over a shorter time says which frames the filter is fitted to.
_FIT_FRAMES, _FITS = 6, (0.3, 0.7)  # The filter fades in as the share of its prediction that is there rises.
_OVERFITS = (1.8, 1.4)  # It fades out where far more is there: that is a sound which goes on, such as a sung note.
_COEFFICIENTS = 32  # The microphones share this many in each bin.
_FRAMES_PER_COEFFICIENT = 8  # With fewer, the filter would learn to cancel the speech itself.
_FLOOR_QUANTILE, _FLOOR_SHARE = 0.1, 0.1  # The filter lowers the noise too, so only a share of its floor counts.
_LEAST_VARIANCE = 0.01  # No variance is taken to be under this share of its bin's mean.
_LOADING = 1e-4
_BINS_AT_ONCE = 16  # The past frames of this many fit in the cache.


def amount(X: np.ndarray, guess: Guess) -> np.ndarray:
    """How much of the prediction to subtract from each frame of each channel, from 0 to 1."""
    return _judged(guess, _JUDGED_FRAMES, _RAMP_DB) * (_n_taps(audible(X)) > 0)


def subtracted(X: np.ndarray, speech: np.ndarray, guess: Guess, amount_MN: np.ndarray) -> np.ndarray:
    """Above 8 kHz the air soon absorbs the reverberation, and the guide's mask is enough."""
    audible_MN, low, Y = audible(X), X[..., :N_BINS], X.copy()
    # A dry stretch would teach the filter that there is nothing to predict.
    fitted_MN = _judged(guess, _FITTED_FRAMES, _FITTED_DB) * (amount_MN > 0) * audible_MN
    fitted_N = fitted_MN.max(axis=0)
    if not (n_taps := _n_taps(audible_MN & (fitted_N > 0))):
        return Y
    floor_MF = np.stack([stationary_floor(power_of(x)[fitted_N > 0], _FLOOR_QUANTILE) for x in low])
    variance_MNF = power_of(speech[..., :N_BINS]) + _FLOOR_SHARE * floor_MF[:, None]
    variance_MNF += _LEAST_VARIANCE * variance_MNF.mean(axis=1, keepdims=True) + TINY
    weights_FN = (fitted_N[:, None] / variance_MNF[amount_MN.any(axis=1)].mean(axis=0)).T.copy()
    late, delay = np.empty_like(low), _DELAY if len(X) == 1 else _DELAY_OF_SEVERAL
    for start in range(0, len(weights_FN), _BINS_AT_ONCE):
        bins = slice(start, start + _BINS_AT_ONCE)
        late[..., bins] = predicted(by_bin(low[..., bins]), weights_FN[bins], n_taps, delay).transpose(1, 2, 0)
    Y[..., :N_BINS] -= (amount_MN * audible_MN * fit_of(late, low, 1 / variance_MNF))[..., None] * late
    return Y


def fit_of(prediction: np.ndarray, X: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From 0 to 1 for each frame of each channel: how much of the prediction is really there, by least squares.

    So a filter leaves alone what it was not fitted to, such as another room or a channel that was muted.
    """
    found, whole = (
        np.einsum("mnf,mnf->mn", weights, part) for part in ((X * prediction.conj()).real, power_of(prediction))
    )
    # Each frame has one vote, or a few frames that the prediction overrates would decide for their neighbours.
    fit = moving_sum(np.clip(found / (whole + TINY), -1, 2), _FIT_FRAMES) / moving_sum(np.ones(X.shape[1]), _FIT_FRAMES)
    return np.asarray(ramp(fit, *_FITS) * ramp(fit, *_OVERFITS), np.float32)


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


def _judged(guess: Guess, reach: int, span_db: tuple[float, float]) -> np.ndarray:
    late_MN, whole_MN = np.moveaxis(moving_sum(guess.reverberation, reach, axis=1), 2, 0)
    return np.asarray(ramp(in_decibels(np.abs(late_MN) / (np.abs(whole_MN) + 1e-300) + 1e-9), *span_db), np.float32)


def _n_taps(audible_MN: np.ndarray) -> int:
    return min(_COEFFICIENTS, int(audible_MN.any(axis=0).sum()) // _FRAMES_PER_COEFFICIENT) // len(audible_MN)
