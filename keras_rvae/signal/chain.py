"""What an enhancer does to spectra: a list of stages. Spectra are complex, (bins, channels, frames).

Nothing is resampled. At any rate the window lasts 64 ms, so the first 513 bins are the frequencies up to 8 kHz.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from keras_rvae.signal.limits import MOST_JOINT_CHANNELS
from keras_rvae.signal.stft import N_BINS

FAILED = "seems to have collapsed"
"""In the notice of a stage whose result should not be trusted."""

_ALL = slice(None)


@dataclass
class Estimate:
    """What is known of some frames so far. Each stage changes it in place."""

    mixture: np.ndarray
    audible: np.ndarray  # (channels, frames): False in digital silence, which a stage skips
    speech: np.ndarray | None = None  # of the lowest bins, at least up to 8 kHz. Its power is the speech's variance
    joint: bool = False  # the channels may help each other
    n_threads: int = 1
    echo: np.ndarray | None = None  # (channels, frames): about what share of the speech's power is late echo
    objectives: list[np.ndarray] = field(default_factory=list)  # of each run of EM
    quantities: list[dict[str, np.ndarray]] = field(default_factory=list)  # that EM fitted, on request
    notices: list[str] = field(default_factory=list)  # for the user

    def part(self, channels: np.ndarray | slice = _ALL, frames: slice = _ALL) -> "Estimate":
        """With no findings yet. A stage may change it without changing this."""
        speech, echo = (x if x is None else x[..., channels, frames].copy("K") for x in (self.speech, self.echo))
        mixture, audible = self.mixture[:, channels, frames], self.audible[channels, frames]
        return Estimate(mixture, audible, speech, self.joint, self.n_threads, echo)

    def take_findings(self, part: "Estimate") -> None:
        self.objectives += part.objectives
        self.quantities += part.quantities
        self.notices += part.notices


Stage = Callable[[Estimate], None]
"""Plain data, which can be sent to a worker."""


@dataclass(frozen=True)
class Chain:
    stages: Sequence[Stage]
    block_frames: int
    max_attenuation_db: float | None = None
    n_inner_blocks: int = 1  # that its stages cut a block into. If there are several, the last block may be longer
    reads_phase: bool = False  # so it needs our own STFT
    channels: str = "separate"  # as `are_joint` takes it


def are_joint(channels: str, count: int, notices: list[str], *, is_recording: bool) -> bool:
    """For "auto": the channels of a file are one scene, but the rows of an array may be a batch."""
    if channels == "joint" and count > MOST_JOINT_CHANNELS:
        notices.append(f"at most {MOST_JOINT_CHANNELS} channels can be joint: each of these {count} is enhanced alone")
    return count <= MOST_JOINT_CHANNELS and (channels == "joint" or (channels == "auto" and is_recording))


def run(stages: Sequence[Stage], mixture: np.ndarray, *, joint: bool = False, n_threads: int = 1) -> Estimate:
    """Its speech has all the bins of `mixture`."""
    estimate = Estimate(mixture, np.abs(mixture[:N_BINS]).max(axis=0) > 1e-290, None, joint, n_threads)
    for stage in stages:
        stage(estimate)
    speech = estimate.speech = mixture if estimate.speech is None else estimate.speech
    check_finite(speech)
    if len(speech) < len(mixture):  # bins that no stage has modelled follow those below them
        top = gain(speech[N_BINS * 3 // 4 :], mixture[N_BINS * 3 // 4 : len(speech)])
        estimate.speech = np.concatenate([speech, mixture[len(speech) :] * _mean_of_the_top(top)])
    return estimate


def check_finite(speech: np.ndarray) -> None:
    if not np.isfinite(speech).all():
        raise FloatingPointError("the networks gave NaN or infinity: their weights overflow")


def gain(speech: np.ndarray, mixture: np.ndarray) -> np.ndarray:
    """In magnitude, cut at 1."""
    return (np.abs(speech) / np.maximum(np.abs(mixture), np.finfo(mixture.dtype).tiny)).clip(max=1).astype(np.float32)


def mask_of(speech: np.ndarray, mixture: np.ndarray) -> np.ndarray:
    """The gain of 513 bins, even at a rate that has fewer."""
    mask = gain(speech[:N_BINS], mixture[:N_BINS])
    return np.concatenate([mask, np.repeat(_mean_of_the_top(mask[len(mask) * 3 // 4 :]), N_BINS - len(mask), axis=0)])


def limit_attenuation(original: np.ndarray, filtered: np.ndarray, decibels: float | None) -> np.ndarray:
    """Mix the original back in, which lifts a mask m to floor + (1 - floor) m."""
    if decibels is None:
        return filtered
    floor = 10 ** (-decibels / 20)
    return floor * original + (1 - floor) * filtered


def _mean_of_the_top(gains: np.ndarray) -> np.ndarray:
    return gains.mean(axis=0, keepdims=True)
