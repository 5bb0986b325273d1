"""Subtract hum, buzz and whines from under the voice.

In each bin a tone is a carrier, whose frequency may drift, times an amplitude that takes a random walk. Where the
speech is faint the amplitude is seen, and through the speech it is carried over. The bins of all channels are rows.
"""

import numpy as np
import scipy  # Its parts load on first use, and most recordings need none of them.

from keras_rvae.signal.masks import audible, gain
from keras_rvae.signal.matrices import TINY
from keras_rvae.signal.stft import N_BINS, RATE, WINDOW_LENGTH, power_of

_APART = 4  # Frames this far apart share no samples.
_STRETCH, _STRETCHES = 32, 5  # The test for a tone spans five stretches of 32 frames.
# `_steadiness` is about 2 in noise. One clear tone starts the subtraction, which then takes the faint ones too.
_CLEAR, _FAINT = 45, 16
_LEAST_SHARE = 0.005  # A room rings, which makes any noise in it seem steady in a few bins.
_SUNG, _SUNG_BINS = 0.6, 192  # A note is being held if this share of the power is steady speech under 3 kHz.
_OF_ANOTHER_SOURCE = 0.9  # A row that keeps this share of its power does not stop with the others.
_OFF, _SHORTEST = 0.15, 45  # A tone is off under this share of its power, and lasts at least this many frames.
_ROUNDS = 3
_FIRST_LAGS, _FIRST_MEMORY = (1, 4, 16), 50  # Each lag resolves the frequency finely enough for the next.
_LATER_LAGS, _LATER_MEMORY = (8,), 20
_FIRST_WALK, _LATER_WALK = 5e-3, 3e-4  # the variance of the amplitude's step, as a share of the tone's power
_FIRST_FLOOR = 0.1  # The first round adds this share of the tone's power to the variance.
_SWITCH = 2.0  # Where a round found a step, the next allows one of this times its power: a tone may start or stop.


def error_share(X: np.ndarray, speech: np.ndarray) -> float:
    """The share of the mask's error that lies in bins with a clear tone: under 8 kHz or above, whichever is more."""
    shares = np.zeros((2, 2))
    for x_NF, speech_NF in zip(X, speech, strict=True):
        mask_NF, power_NF = gain(speech_NF, x_NF), power_of(x_NF)
        is_clear_F = _steadiness(_phasors(x_NF, power_NF, mask_NF)) > _CLEAR
        error_F = np.einsum("nf,nf->f", mask_NF * (1 - mask_NF), power_NF) + TINY
        shares += [[part[:N_BINS].sum(), part[N_BINS:].sum()] for part in (error_F * is_clear_F, error_F)]
    share = float(np.max(shares[0] / (shares[1] + TINY)))
    return share if share > _LEAST_SHARE else 0.0


def subtracted(X: np.ndarray, speech: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """Also the frequencies of the clear tones, in Hz."""
    Y, hertz = X.copy(), []
    phasors = [_phasors(x, power_of(x), gain(s, x)) for x, s in zip(X, speech, strict=True)]
    steadiness_MF = np.array([_steadiness(phasors_NF) for phasors_NF in phasors])
    if (rows := steadiness_MF > _FAINT).any():
        phasors_RN = np.concatenate([phasors_NF.T[own] for phasors_NF, own in zip(phasors, rows, strict=True)])
        x_RN, speech_RN = X.swapaxes(1, 2)[rows], power_of(speech.swapaxes(1, 2)[rows])
        tones_RN = _tones(x_RN, speech_RN, phasors_RN) * audible(X)[rows.nonzero()[0]]
        Y.swapaxes(1, 2)[rows] -= tones_RN
        # A tone is strongest in its own bin, and the turn of its phase in a hop tells where in that bin it lies.
        bins, turns_R = rows.nonzero()[1], _turns(tones_RN, 1).sum(axis=1)
        exact = bins + np.angle(turns_R * (-1j) ** (bins % 4)) * 2 / np.pi
        is_own = (
            (np.abs(exact - bins) <= 0.5) & (steadiness_MF[rows] > _CLEAR) & (bins > 1)
        )  # Lower ones are not heard.
        hertz = (exact[is_own] * RATE / WINDOW_LENGTH).tolist()
    return Y, hertz


def walk(x_RN: np.ndarray, variance_RN: np.ndarray, step_variance_RN: np.ndarray) -> np.ndarray:
    """The a that minimises the sum of |x_n - a_n|² / variance_n + |a_n+1 - a_n|² / step_variance_n, in each row."""
    weights, links = 1 / variance_RN.astype(float), 1 / np.broadcast_to(step_variance_RN, x_RN.shape).astype(float)
    links[:, -1] = 0  # All rows can then be one tridiagonal system.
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


def _phasors(x_NF: np.ndarray, power_NF: np.ndarray, mask_NF: np.ndarray) -> np.ndarray:
    """The phase alone, and only where there is no voice. A held note is as steady as a whine, in all partials."""
    sizes_NF, low = 1 / np.sqrt(power_NF + TINY), np.s_[:, :_SUNG_BINS]
    steady_SF = np.abs(_by_stretch(_turns((x_NF[low] * sizes_NF[low]).T, _APART).T)) / _STRETCH
    speech_SF = _by_stretch(np.square(mask_NF[low]) * power_NF[low])
    # What the mask lets through of a hum is steady too, and must not pass for a note.
    is_sung_S = np.sum(steady_SF * speech_SF, axis=1) > _SUNG * _by_stretch(power_NF).sum(axis=1)
    is_free_N = np.repeat(~is_sung_S, _STRETCH)[: len(x_NF), None]
    sizes_NF[:, :N_BINS] *= np.maximum(1 - 2 * mask_NF[:, :N_BINS], 0) * is_free_N  # No voice is steady above 8 kHz.
    return x_NF * sizes_NF


def _steadiness(phasors_NF: np.ndarray) -> np.ndarray:
    """For each bin, about how many frames within a few seconds turn alike."""
    turns_NF = _turns(phasors_NF.T, _APART).T
    stretches = np.arange(-(-len(turns_NF) // _STRETCH))
    is_near_SS = np.abs(stretches - stretches[:, None]) <= _STRETCHES // 2
    total_SF, count_SF = (is_near_SS @ _by_stretch(part) for part in (turns_NF, power_of(turns_NF)))
    return (power_of(total_SF) / (count_SF + 1)).max(axis=0)


def _by_stretch(x_NF: np.ndarray) -> np.ndarray:
    return np.stack([x_NF[at : at + _STRETCH].sum(axis=0) for at in range(0, len(x_NF), _STRETCH)])


def _carrier(phasors_RN: np.ndarray, lags: tuple[int, ...], memory: int) -> np.ndarray:
    """A signal of size 1 that turns as `phasors_RN` do on average over `memory` frames to either side."""
    carrier_RN, n_frames = np.ones_like(phasors_RN), phasors_RN.shape[1]
    diagonal = 1 + memory**2 * np.r_[1.0, np.full(n_frames - 2, 2.0), 1.0]
    for lag in lags:
        turns_RN = _turns(phasors_RN * carrier_RN.conj(), lag)
        means_NR = scipy.linalg.lapack.zptsv(diagonal, np.full(n_frames - 1, -(memory**2) + 0j), turns_RN.T)[2]
        phase_RN = (np.cumsum(np.angle(means_NR.T), axis=1) / lag % (2 * np.pi)).astype(np.float32)
        carrier_RN *= np.cos(phase_RN) + 1j * np.sin(phase_RN)
    return carrier_RN


def _turns(phasors: np.ndarray, lag: int) -> np.ndarray:
    """The change of phase over `lag` frames, centred on each frame."""
    turns = np.zeros_like(phasors)
    turns[..., lag // 2 : lag // 2 - lag] = phasors[..., lag:] * phasors[..., :-lag].conj()
    return turns


def _blurred(power_RN: np.ndarray) -> np.ndarray:
    return scipy.ndimage.convolve1d(power_RN, np.full(3, 1 / 3))
