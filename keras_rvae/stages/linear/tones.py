"""Subtract hum, buzz and whines from under the voice.

In each bin a tone is a carrier, whose frequency may drift, times an amplitude that takes a random walk. Where the
speech is faint the amplitude is seen, and through the speech it is carried over. The bins of all channels are rows.
"""

import numpy as np
import scipy.linalg.lapack
import scipy.ndimage

from keras_rvae.signal.stft import N_BINS, power_of
from keras_rvae.stages.linear.observation import TINY, Observation

_APART = 4  # frames, from which on they share no samples
_STRETCH, _STRETCHES = 32, 5  # frames; how many of those a test spans
# Of `_steadiness`, which is about 2 in noise. One clear tone starts the stage, which then takes the faint ones too.
_CLEAR, _FAINT = 45, 16
_LEAST_STAKE = 0.005  # a room rings, which makes any noise in it seem steady in a few bins
_SUNG, _SUNG_BINS = 0.6, 192  # a note is held if this much of the power is steady speech under 3 kHz
_OF_ANOTHER_SOURCE = 0.9  # a row that keeps this much of its power does not stop with the others
_OFF, _SHORTEST = 0.15, 45  # of a tone's power; the frames that it lasts at least
_ROUNDS = 3
_FIRST_LAGS, _FIRST_MEMORY = (1, 4, 16), 50  # each lag resolves the frequency finely enough for the next
_LATER_LAGS, _LATER_MEMORY = (8,), 20
_FIRST_WALK, _LATER_WALK = 5e-3, 3e-4  # the variance of the amplitude's step, as a share of the tone's power
_FIRST_FLOOR = 0.1  # of the tone's power
_SWITCH = 2.0  # where a round found a step, the next allows one of this times its power: a tone may start or stop


class ToneStage:
    def stake(self, seen: Observation) -> float:
        """Under 8 kHz or above, whichever is more."""
        steadiness_FM = _steadiness(_phasors(seen))
        if steadiness_FM.max() < _CLEAR:
            return 0.0
        error_FM = np.sum(seen.mask_FMN * (1 - seen.mask_FMN) * seen.power_FMN, axis=2) + TINY
        bands = zip(np.split(steadiness_FM > _CLEAR, [N_BINS]), np.split(error_FM, [N_BINS]), strict=True)
        stake = max(float(np.average(is_clear, weights=error)) for is_clear, error in bands if error.size)
        return stake if stake > _LEAST_STAKE else 0.0

    def __call__(self, seen: Observation) -> None:
        phasors = _phasors(seen)
        if (rows := _steadiness(phasors) > _FAINT).any():
            seen.x_FMN[rows] -= _tones(seen.x_FMN[rows], seen.speech_FMN[rows], phasors[rows])
            seen.x_FMN *= seen.audible_MN


def walk(x_RN: np.ndarray, variance_RN: np.ndarray, step_variance_RN: np.ndarray) -> np.ndarray:
    """The a that minimises the sum of |x_n - a_n|² / variance_n + |a_n+1 - a_n|² / step_variance_n, in each row."""
    weights, links = 1 / variance_RN.astype(float), 1 / np.broadcast_to(step_variance_RN, x_RN.shape).astype(float)
    links[:, -1] = 0  # so all rows can be one tridiagonal system
    diagonal, weighted = weights + links + np.roll(links, 1, axis=1), (weights * x_RN).ravel()
    sides = np.stack([weighted.real, weighted.imag]).T
    solved = scipy.linalg.lapack.dptsv(diagonal.ravel(), -links.ravel()[:-1], sides)[2]
    return (solved[:, 0] + 1j * solved[:, 1]).reshape(x_RN.shape).astype(np.complex64)


def _tones(x_RN: np.ndarray, speech_RN: np.ndarray, phasors_RN: np.ndarray) -> np.ndarray:
    power_RN, carrier_RN = power_of(x_RN), _carrier(phasors_RN, _FIRST_LAGS, _FIRST_MEMORY)
    strength_R = np.average(power_RN, axis=1, weights=power_of(phasors_RN), keepdims=True) + TINY
    variance_RN = _blurred(speech_RN) + _FIRST_FLOOR * strength_R
    on_RN = _is_on(power_RN / strength_R)
    unseen_RN = 1e3 * strength_R * ~on_RN
    amplitude_RN = walk(x_RN * carrier_RN.conj(), variance_RN + unseen_RN, _FIRST_WALK * strength_R)
    for _ in range(_ROUNDS - 1):
        # What is left is the speech and the other noise, unless the tone has stopped and there is less than that.
        left_RN = _blurred(np.minimum(power_of(x_RN - amplitude_RN * carrier_RN), power_RN))
        floor_R = np.quantile(left_RN, 0.1, axis=1, keepdims=True) + 1e-6 * strength_R
        sizes_RN = np.abs(amplitude_RN)
        steps_RN = _LATER_WALK * (sizes_RN**2 + floor_R) + _SWITCH * np.diff(sizes_RN, append=sizes_RN[:, -1:]) ** 2
        carrier_RN *= _carrier(amplitude_RN, _LATER_LAGS, _LATER_MEMORY)
        amplitude_RN = walk(x_RN * carrier_RN.conj(), left_RN + floor_R + unseen_RN, steps_RN)
    return amplitude_RN * carrier_RN * _blurred(on_RN.astype(np.float32))


def _is_on(shares_RN: np.ndarray) -> np.ndarray:
    """Speech only adds to a tone. So the faintest rows show when a buzz stops, even in the middle of a word."""
    shares_RN = np.minimum(_blurred(shares_RN), 1)
    on_N = scipy.ndimage.grey_opening(np.quantile(shares_RN, 0.25, axis=0) > _OFF, _SHORTEST)
    while_on_R, while_off_R = (shares_RN[:, when].sum(axis=1) / max(1, when.sum()) for when in (on_N, ~on_N))
    return on_N | (while_off_R > _OF_ANOTHER_SOURCE * while_on_R)[:, None]


def _phasors(seen: Observation) -> np.ndarray:
    """The phase alone, and only where there is no voice. A held note is as steady as a whine, in all partials."""
    phasors_FMN = seen.x_FMN / np.sqrt(power_of(seen.x_FMN) + TINY)
    starts = np.arange(0, phasors_FMN.shape[2], _STRETCH)
    steady_FMS = np.abs(np.add.reduceat(_turns(phasors_FMN[:_SUNG_BINS], _APART), starts, axis=2)) / _STRETCH
    speech_FMS = np.add.reduceat(seen.speech_FMN[:_SUNG_BINS], starts, axis=2)
    # What the mask lets through of a hum is steady too, and must not pass for a note.
    sung_MS = np.sum(steady_FMS * speech_FMS, axis=0) > _SUNG * np.add.reduceat(seen.power_FMN.sum(axis=0), starts, 1)
    is_free_MN = np.repeat(~sung_MS, _STRETCH, axis=1)[:, : phasors_FMN.shape[2]]
    phasors_FMN[:N_BINS] *= np.maximum(1 - 2 * seen.mask_FMN[:N_BINS], 0) * is_free_MN  # no voice is steady above that
    return phasors_FMN


def _steadiness(phasors: np.ndarray) -> np.ndarray:
    """For each row, about how many frames within a few seconds turn alike."""
    turns = _turns(phasors, _APART)
    starts = np.arange(0, turns.shape[-1], _STRETCH)
    total, count = (
        scipy.ndimage.convolve1d(np.add.reduceat(part, starts, axis=-1), np.ones(_STRETCHES), mode="constant")
        for part in (turns, power_of(turns))
    )
    return (power_of(total) / (count + 1)).max(axis=-1)


def _carrier(phasors_RN: np.ndarray, lags: tuple[int, ...], memory: int) -> np.ndarray:
    """Of size 1, it turns as `phasors_RN` do on average over `memory` frames to either side."""
    carrier_RN, n_frames = np.ones_like(phasors_RN), phasors_RN.shape[1]
    diagonal = 1 + memory**2 * np.r_[1.0, np.full(n_frames - 2, 2.0), 1.0]
    for lag in lags:
        turns_RN = _turns(phasors_RN * carrier_RN.conj(), lag)
        means_NR = scipy.linalg.lapack.zptsv(diagonal, np.full(n_frames - 1, -(memory**2) + 0j), turns_RN.T)[2]
        phase_RN = (np.cumsum(np.angle(means_NR.T), axis=1) / lag % (2 * np.pi)).astype(np.float32)
        carrier_RN *= np.cos(phase_RN) + 1j * np.sin(phase_RN)
    return carrier_RN


def _turns(phasors: np.ndarray, lag: int) -> np.ndarray:
    """Over `lag` frames, centred on each."""
    turns = np.zeros_like(phasors)
    turns[..., lag // 2 : lag // 2 - lag] = phasors[..., lag:] * phasors[..., :-lag].conj()
    return turns


def _blurred(power_RN: np.ndarray) -> np.ndarray:
    return scipy.ndimage.convolve1d(power_RN, np.full(3, 1 / 3))
