"""Choose what a page plays: the 30 s that have speech, and in which the most was changed."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import numpy as np

from keras_rvae.finish.settings import Finish
from keras_rvae.media.read import open_audio
from keras_rvae.media.stream import StrPath
from keras_rvae.media.timeline import resampled
from keras_rvae.pipeline.finish import Filter
from keras_rvae.pipeline.observer import Observer, Pairs, in_step, paired
from keras_rvae.pipeline.record import STEP_FRAMES
from keras_rvae.report.excerpt import Excerpt
from keras_rvae.signal.arrays import Signal
from keras_rvae.signal.samples import to_float
from keras_rvae.signal.smoothing import moving_max, runs_of
from keras_rvae.signal.stft import HOP, RATE, hop_at, synthesize
from keras_rvae.support.interrupts import interruptible

_SECONDS = 30
_CHUNK_SAMPLES = 2**18
_NEAR_SPEECH_STEPS = 8
_SPEECH_ALONE = 0.02  # Speech in which nothing was changed still counts this much, and a change without speech less.

Reader = Callable[[float, float], AbstractContextManager[tuple[Pairs, int]]]
"""Gives the pairs between two times, and their rate."""


def excerpt_of_parts(speech: Signal, noise: Signal) -> Excerpt:
    rate, rows = RATE if speech.is_stft else speech.rate, [part.rows for part in (speech, noise)]
    if speech.is_stft:
        rows = [synthesize(x.swapaxes(1, 2), HOP * max(1, x.shape[-1] - 1)) for x in rows]

    def pairs(start: float, end: float) -> Pairs:
        for at in range(round(start * rate), last := round(min(end * rate, rows[0].shape[1])), _CHUNK_SAMPLES):
            kept, removed = (to_float(x[:, at : min(at + _CHUNK_SAMPLES, last)]) for x in rows)
            yield np.stack([kept + removed, kept])

    return _chosen(lambda start, end: nullcontext((pairs(start, end), rate)))


@interruptible
def excerpt_of_files(source: StrPath, output: StrPath, finish: Finish, process: Callable[[], Filter]) -> Excerpt:
    """An output whose level or channels were changed cannot be held against its input, so that is enhanced anew."""

    @contextmanager
    def read(start: float, end: float) -> Iterator[tuple[Pairs, int]]:
        span = {"start": finish.start + start, "end": min(finish.start + end, finish.end)}
        with open_audio(source, **span) as before, open_audio(output, start=start, end=end) as after:  # type: ignore[arg-type]
            if finish.whole_file_steps or after.channels != before.channels:
                yield paired(process(), before)[1], before.rate
                return
            speech = after.chunks
            if after.rate != before.rate:
                speech = resampled(speech, after.rate, before.rate, after.channels)
            if before.layout and after.layout and sorted(before.layout) == sorted(after.layout):
                order = [after.layout.index(name) for name in before.layout]
                speech = (chunk[order] for chunk in speech)
            yield in_step(before.chunks, speech), before.rate

    return _chosen(read)


def _chosen(read: Reader) -> Excerpt:
    with read(0, np.inf) as (pairs, rate):
        deque((observer := Observer(rate)).over(pairs), 0)
    speech, removed, has_a_voice, _ = observer.record.steps()
    step, seconds, start = STEP_FRAMES * hop_at(rate) / rate, observer.findings()["seconds"], 0.0
    if seconds > _SECONDS + 1:
        changed = removed / (moving_max(speech, _NEAR_SPEECH_STEPS) + removed + 1e-300)
        worth = np.where(
            moving_max(has_a_voice, _NEAR_SPEECH_STEPS), changed + _SPEECH_ALONE, changed * _SPEECH_ALONE / 2
        )
        start = float(int(step * np.convolve(worth, np.ones(round(_SECONDS / step)), "valid").argmax()))
    with read(start, start + _SECONDS) as (pairs, rate):
        return Excerpt.of(np.concatenate(list(pairs), axis=2), rate, start, seconds, runs_of(has_a_voice) * step)
