"""Run the guide and EM on a block. They see a few seconds at a time, and their spans are cross-faded."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from keras_rvae.guide.config import SOFTENING
from keras_rvae.guide.runtime import filtered
from keras_rvae.pipeline.method import Method
from keras_rvae.signal.blocks import CrossFade, split
from keras_rvae.signal.level import unit_of
from keras_rvae.signal.masks import audible, check_finite
from keras_rvae.support.threads import parallel_map

if TYPE_CHECKING:
    from keras_rvae.rvae.refinement import Run


class Guess(NamedTuple):
    speech: np.ndarray
    reverberation: np.ndarray  # (channels, frames, 2): the power of the speech's late reverberation, and of all of it


def guided(X: np.ndarray, method: Method, *, is_final: bool) -> Guess:
    """The guide's estimate. If no EM is to follow, its masks are softened."""

    def of_a_span(frames: slice) -> Guess:
        assert method.guide is not None
        guess = Guess(np.zeros_like(X[:, frames]), np.zeros((*X[:, frames].shape[:2], 2)))
        for channel, spectra in enumerate(X[:, frames]):
            # The guide sleeps through digital silence, and wakes as it was.
            if (heard := audible(spectra)).any():
                unit, kept = np.float32(unit_of(spectra)), slice(None) if heard.all() else heard
                scaled = (spectra[kept] / unit).astype(np.complex64, copy=False)
                speech, powers = filtered(method.guide, scaled, method.dereverb, SOFTENING if is_final else 1.0)
                guess.speech[channel][kept], guess.reverberation[channel][kept] = (
                    speech * unit,
                    powers * float(unit) ** 2,
                )
        check_finite(guess.speech)
        return guess

    return Guess(*_in_spans(of_a_span, X.shape[1], method, n_joined=2)[0])


def refined(
    X: np.ndarray, guess: np.ndarray | None, method: Method, *, briefly: bool = False
) -> tuple[np.ndarray, list["Run"]]:
    """The speech after EM, and what each of its runs gave. With no EM, the `guess` stays."""
    if (em := method.em) is None:
        assert guess is not None
        return guess, []

    def of_a_span(frames: slice) -> tuple[np.ndarray, "Run | None"]:
        return em(X[:, frames], None if guess is None else guess[:, frames], briefly=briefly)

    (speech,), runs = _in_spans(of_a_span, X.shape[1], method, n_joined=1)
    return speech, [run for (run,) in runs if run]


def _in_spans(
    function: Callable[[slice], tuple[Any, ...]], n_frames: int, method: Method, n_joined: int
) -> tuple[list[np.ndarray], list[Any]]:
    """The first results of `function` joined over spans of one length, and a list of the others."""
    overlap = method.overlap_frames
    count = max(1, math.ceil((n_frames - overlap) / (method.span_frames - overlap)))
    if count == 1:
        results = function(slice(None))
        return list(results[:n_joined]), [results[n_joined:]]
    spans = list(split([np.arange(n_frames)[None]], math.ceil((n_frames - overlap) / count) + overlap, overlap))
    slices = [slice(span.values[0, 0], span.values[0, -1] + 1) for span in spans]
    fades, wholes, others = [CrossFade() for _ in range(n_joined)], list[np.ndarray](), []
    for span, frames, results in zip(spans, slices, parallel_map(function, slices), strict=True):
        wholes = wholes or [np.empty((len(x), n_frames, *x.shape[2:]), x.dtype) for x in results[:n_joined]]
        for whole, fade, part in zip(wholes, fades, results, strict=False):
            whole[:, frames.start : frames.stop - span.shared] = fade(part, span.shared)
        others.append(results[n_joined:])
    return wholes, others
