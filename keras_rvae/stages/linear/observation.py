"""What a linear stage is given, and its interface."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from keras_rvae.signal.chain import Estimate, gain
from keras_rvae.signal.level import unit_of
from keras_rvae.signal.stft import power_of

TINY = np.float32(1e-20)

Finish = Callable[[np.ndarray], np.ndarray]


@dataclass
class Observation:
    """Some seconds of one scene in single precision, with a peak near 1."""

    x_FMN: np.ndarray  # each stage filters it in place
    unit: float  # what 1 is on the recording's scale
    audible_MN: np.ndarray
    echo: float  # the share of the speech's power that the guide takes for late echo
    power_FMN: np.ndarray  # before any stage
    mask_FMN: np.ndarray
    speech_FMN: np.ndarray  # its variance: the power of its estimate, which is sharper than the prior's own

    @classmethod
    def of(cls, estimate: Estimate) -> "Observation":
        assert estimate.speech is not None
        unit = unit_of(estimate.mixture)
        x_FMN, s_FMN = ((part / unit).astype(np.complex64, "C") for part in (estimate.mixture, estimate.speech))
        speech_FMN, power_FMN = power_of(s_FMN), power_of(x_FMN)
        loudness_MN = speech_FMN.sum(axis=0) + TINY
        echo = 0.0 if estimate.echo is None else float(np.average(estimate.echo, weights=loudness_MN))
        return cls(x_FMN, unit, estimate.audible, echo, power_FMN, gain(s_FMN, x_FMN), speech_FMN)


class LinearStage(Protocol):
    def stake(self, seen: Observation) -> float:
        """About what share of the mask's error is due to what this stage removes. At 0 it does not run."""

    def __call__(self, seen: Observation) -> Finish | None:
        """Filters the observation. It may return a last step for the speech that is then found in it."""


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
