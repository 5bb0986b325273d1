"""Predict the late echo from past frames, and subtract it: weighted prediction error.

Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang, "Speech Dereverberation Based on Variance-Normalized Delayed Linear
Prediction", 2010. The variance comes from the speech model, so one round is enough.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from keras_rvae.signal.level import stationary_floor
from keras_rvae.signal.stft import N_BINS, power_of
from keras_rvae.stages.linear.observation import TINY, Observation, adjoint

# In frames. The first 50 ms are heard as part of the voice, and several microphones could cancel that too.
_DELAY, _DELAY_OF_SEVERAL = 3, 4
_SHOWN_DB = (-20, -15)  # of the echo under the speech: from none of the prediction to all of it
_COEFFICIENTS = 32  # in each bin, shared among the microphones
_FRAMES_PER_COEFFICIENT = 8  # with fewer, the filter would learn to cancel the speech itself
_FLOOR_QUANTILE, _FLOOR_SHARE = 0.1, 0.1  # the filter lowers the noise too
_LEAST_VARIANCE = 0.01  # of a bin's mean
_LOADING = 1e-4
_BINS_AT_ONCE = 16  # their past then fits in the cache


@dataclass(frozen=True)
class EchoStage:
    dereverb: float

    def stake(self, seen: Observation) -> float:
        return float(self._amount(seen) > 0 and _n_taps(seen) > 0)

    def __call__(self, seen: Observation) -> None:
        """Above 8 kHz the air soon ends an echo, and the guide's mask is enough."""
        audible_N, n_taps = seen.audible_MN.any(axis=0), _n_taps(seen)
        floor_F = stationary_floor(power_of(seen.x_FMN[:N_BINS]).mean(axis=1).T[audible_N], _FLOOR_QUANTILE)
        variance_FN = seen.speech_FMN[:N_BINS].mean(axis=1) + _FLOOR_SHARE * floor_F[:, None]
        variance_FN += _LEAST_VARIANCE * variance_FN.mean(axis=1, keepdims=True) + TINY
        weights_FN, amount = audible_N / variance_FN, self._amount(seen)
        delay = _DELAY if len(seen.audible_MN) == 1 else _DELAY_OF_SEVERAL
        for start in range(0, len(weights_FN), _BINS_AT_ONCE):
            x_FMN = seen.x_FMN[:N_BINS][start : start + _BINS_AT_ONCE]
            x_FMN -= amount * predicted(x_FMN, weights_FN[start : start + _BINS_AT_ONCE], n_taps, delay)
            x_FMN *= seen.audible_MN

    def _amount(self, seen: Observation) -> float:
        return self.dereverb * float(np.interp(10 * np.log10(seen.echo + 1e-9), _SHOWN_DB, (0, 1)))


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


def _n_taps(seen: Observation) -> int:
    return min(_COEFFICIENTS, int(seen.audible_MN.any(axis=0).sum()) // _FRAMES_PER_COEFFICIENT) // len(seen.audible_MN)
