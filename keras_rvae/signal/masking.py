"""Apply a block-wise mask estimator to a stream of spectra shaped (bins, frames)."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np

from keras_rvae.signal import blocks
from keras_rvae.signal.stft import N_BINS
from keras_rvae.signal.streams import Tap, fork, threaded_map

_OVERLAP_FRAMES = 24
_LONG_SILENCE_FRAMES = 1000


class Estimate(NamedTuple):
    mask: np.ndarray  # (bins, frames), for the lowest bins: as many as were modelled
    objective: np.ndarray  # per frame, at each iteration
    notice: str = ""  # for the user


@dataclass
class Trace:
    """What `RVAEEnhancer.separate` wants to know of one channel. It grows with the recording."""

    masks: list[np.ndarray] = field(default_factory=list)
    objectives: list[np.ndarray] = field(default_factory=list)


@dataclass(frozen=True)
class Masker:
    """`estimate` takes the spectra, up to 8 kHz, of at most `block_frames` frames, none of them zero."""

    estimate: Callable[[np.ndarray], Estimate]
    block_frames: int
    n_threads: int
    trace: Trace | None = None
    notices: list[str] = field(default_factory=list)  # gains those of the estimates, once each

    def __call__(self, spectra: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        # A block reaches across silence, but not across so much that waiting for its end fills the memory.
        for _, passage in groupby(spectra, _LongSilence()):
            ahead, behind = fork(passage)
            masks = Tap(self._masks(chunk[:N_BINS, _is_live(chunk)] for chunk in ahead))
            for chunk in behind:
                live = _is_live(chunk)
                mask = np.zeros((N_BINS, len(live)), np.float32)
                if live.any():
                    mask[:, live] = masks.take_exactly(int(live.sum()))
                if self.trace is not None:
                    self.trace.masks.append(mask)
                yield chunk * extend_upwards(mask, len(chunk))

    def _masks(self, spectra: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        def estimate(block: blocks.Block) -> tuple[Estimate, int]:
            return self.estimate(block.samples), block.shared

        def recorded() -> Iterator[blocks.Block]:
            cut = blocks.split(spectra, self.block_frames, min(_OVERLAP_FRAMES, self.block_frames // 4))
            for (mask, objective, notice), shared in threaded_map(estimate, cut, self.n_threads):
                if notice and notice not in self.notices:
                    self.notices.append(notice)
                if self.trace is not None:
                    self.trace.objectives.append(objective)
                yield blocks.Block(extend_upwards(mask, N_BINS), shared)

        return blocks.join(recorded())


def extend_upwards(mask: np.ndarray, n_bins: int) -> np.ndarray:
    """`mask` cut to `n_bins`, or continued frame by frame with the mean of its top quarter."""
    if n_bins <= len(mask):
        return mask[:n_bins]
    extended, top = np.empty_like(mask, shape=(n_bins, mask.shape[1])), mask[len(mask) * 3 // 4 :]
    extended[: len(mask)], extended[len(mask) :] = mask, top.sum(axis=0) / len(top)
    return extended


def _is_live(spectra: np.ndarray) -> np.ndarray:
    return np.asarray(spectra[:N_BINS].any(axis=0))


class _LongSilence:
    """Whether each chunk in turn lies deep in digital silence."""

    def __init__(self) -> None:
        self._frames = 0

    def __call__(self, spectra: np.ndarray) -> bool:
        self._frames = 0 if _is_live(spectra).any() else self._frames + spectra.shape[1]
        return self._frames > _LONG_SILENCE_FRAMES
