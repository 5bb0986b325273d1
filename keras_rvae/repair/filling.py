"""Fill damaged samples: infer the variances from the waveform, and the waveform from the variances, in turn."""

from typing import NamedTuple, Protocol

import numpy as np
import scipy.fft

from keras_rvae.repair.solver import Solver
from keras_rvae.signal.level import FLOOR_QUANTILE, REFERENCE_LEVEL, speech_level, stationary_floor, without_floor
from keras_rvae.signal.smoothing import moving_max, moving_sum
from keras_rvae.signal.stft import HOP, N_BINS, frame_spectra, power_of

FLOORS = np.logspace(0.5, -3.5, 8)
"""The least variance in each round, over the mean power nearby. As it sinks, the strong harmonics settle first."""

_STEPS = 8
_CONTEXT_HOPS = 10  # This much to either side of the damage is looked at.
_NEARBY_FRAMES = 6
_PIECE_FRAMES = 50  # The prior was trained on sequences of this length.
# The variance is a geometric mean of the model's and of the estimate's own power, which has the finer detail. The
# model's share starts at these for each bin, and falls to 0 in the last round.
_PRIOR_SHARES = 0.9 / (1 + (np.arange(N_BINS, dtype=np.float32) / 128) ** 2)
_EXPLAINED_UP_TO, _UNEXPLAINED = 4.0, (0.1, 0.3)


class Prior(Protocol):
    @property
    def normalization(self) -> str: ...

    def __call__(self, power: np.ndarray) -> np.ndarray:
        """v_s for a power spectrogram. Both are (sequences, frames, 513)."""


class Damage(NamedTuple):
    """The samples, and the bounds of what each may have been."""

    samples: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray


def filled(damage: Damage, hop: int, prior: Prior | None, floors: np.ndarray = FLOORS) -> np.ndarray:
    """The samples after one round for each of `floors`. With no `prior`, their own power is the variance."""
    hop, length = scipy.fft.next_fast_len(hop, real=True), len(damage.samples)
    whole, lowest, highest = (
        np.pad(part.astype(np.float32), (3 * hop, 3 * hop + -length % hop)).reshape(-1, hop) for part in damage
    )
    # The stretches lie end to end. No frame sees both a seam and a damaged sample.
    near = moving_max(np.max(lowest < highest, axis=1), _CONTEXT_HOPS)
    if not near.any():
        return damage.samples
    solver = Solver(whole[near].ravel(), lowest[near].ravel(), highest[near].ravel(), hop)
    speech_model = prior and _SpeechModel(prior, whole.ravel(), hop)
    for number, floor in enumerate(floors):
        power = solver.power()
        variance = _smoothed(power)
        if speech_model and (rounds_left := len(floors) - 1 - number):
            own, modelled = variance[:, :N_BINS], speech_model(power[:, :N_BINS], number)
            # A prior that is briefly trained, or has never heard such a voice, misses the harmonics. It gets less say.
            unexplained = np.maximum(own - _EXPLAINED_UP_TO * modelled, 0).sum() / (own.sum() + 1e-30)
            trust = float(np.interp(unexplained, _UNEXPLAINED, (1, 0)))
            share = _PRIOR_SHARES[: own.shape[1]] * trust * rounds_left / (len(floors) - 1)
            own[:] = own ** (1 - share) * modelled**share
        nearby = moving_sum(power[:, :N_BINS].mean(axis=1), _NEARBY_FRAMES) / (2 * _NEARBY_FRAMES + 1)
        solver.descend(variance + (floor * (nearby + 1e-6 * nearby.max()) + 1e-20).astype(np.float32)[:, None], _STEPS)
    whole[near] = solver.x.reshape(-1, hop)
    return whole.ravel()[3 * hop :][:length]


class _SpeechModel:
    """The paper's variance of the mixture under 8 kHz: the prior's v_s, and the recording's steady noise."""

    def __init__(self, prior: Prior, samples: np.ndarray, hop: int) -> None:
        power = power_of(frame_spectra(samples, hop)[:, :N_BINS])
        self._prior, self._noise = prior, stationary_floor(power, FLOOR_QUANTILE / 2)
        by_peak = (HOP / hop / np.abs(samples).max()) ** 2
        self._scale = np.float32(by_peak if prior.normalization == "peak" else REFERENCE_LEVEL / speech_level(power))

    def __call__(self, power: np.ndarray, round_number: int) -> np.ndarray:
        # The pieces are cut elsewhere in each round, so no frame always lacks its context.
        (n_frames, n_bins), shift = power.shape, round_number * 19 % _PIECE_FRAMES
        padding = [(shift, -(n_frames + shift) % _PIECE_FRAMES), (0, N_BINS - n_bins)]
        speech = np.pad(without_floor(power, self._noise) * self._scale, padding, "symmetric")
        variance = self._prior(speech.reshape(-1, _PIECE_FRAMES, N_BINS)).reshape(-1, N_BINS)
        return variance[shift : shift + n_frames, :n_bins] / self._scale + self._noise


def _smoothed(power: np.ndarray) -> np.ndarray:
    padded = np.pad(power, [(1, 1), (0, 0)], "edge")
    return (padded[:-2] + padded[2:]) / 4 + power / 2
