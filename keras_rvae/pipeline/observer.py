"""Measure a recording against its speech, where the offline pipeline did not make the one from the other."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from keras_rvae.media.stream import AudioStream
from keras_rvae.pipeline.activity import Activity
from keras_rvae.pipeline.finish import Filter
from keras_rvae.pipeline.record import Record
from keras_rvae.signal.level import unit_of
from keras_rvae.signal.stft import N_BINS, analyze, hop_at

_BLOCK_VALUES = 2**20

Pairs = Iterator[np.ndarray]
"""Chunks of shape (2, channels, samples): a recording, and its speech."""


class Observer:
    def __init__(self, rate: int) -> None:
        self.record, self._rate, self._hop = Record(), rate, hop_at(rate)
        self._track, self._count = self.record.new_track(), 0

    def over(self, pairs: Pairs) -> Pairs:
        """It passes each chunk on at once."""
        held, size = [], 0
        for pair in pairs:
            held.append(pair)
            yield pair
            if (size := size + pair.size) >= _BLOCK_VALUES:
                whole = np.concatenate(held, axis=2)
                self._add(whole[..., : (count := whole.shape[2] // self._hop * self._hop)])
                held, size = [whole[..., count:]], 0
        self._add(np.concatenate(held, axis=2))

    def findings(self) -> dict[str, Any]:
        return self.record.findings(self._count / self._rate, self._hop / self._rate)

    def _add(self, pair: np.ndarray) -> None:
        if pair.size:
            self._count, unit = self._count + pair.shape[2], unit_of(pair)
            scaled = ((pair - pair.mean(axis=2, keepdims=True)) / unit).astype(np.float32)
            X, speech = analyze(scaled, self._hop)[..., :-1, :N_BINS]
            nothing = np.zeros((3, X.shape[1]))
            self._track.add(Activity.of(X, speech, unit, nothing, finds_music=False), nothing[0])


def in_step(recording: Iterable[np.ndarray], speech: Iterable[np.ndarray]) -> Pairs:
    """Until either ends. It never reads the recording ahead of the speech."""
    source, held = iter(recording), np.zeros((0, 0))
    for chunk in speech:
        while chunk.size:
            if not held.size and (held := next(source, held)).size == 0:
                return
            count = min(held.shape[1], chunk.shape[1])
            yield np.stack([held[:, :count], chunk[:, :count]])
            held, chunk = held[:, count:], chunk[:, count:]


def paired(process: Filter, source: AudioStream) -> tuple[AudioStream, Pairs]:
    """What `process` gives, and in the place of its chunks their pairs."""
    passed = deque[np.ndarray]()

    def noted() -> Iterator[np.ndarray]:
        for chunk in source.chunks:
            passed.append(chunk)
            yield chunk

    speech = process(replace(source, chunks=noted()))
    return speech, in_step((passed.popleft() for _ in iter(passed.__len__, 0)), speech.chunks)


def observed(process: Filter, source: AudioStream) -> AudioStream:
    """What `process` gives, with findings."""
    (speech, pairs), observer = paired(process, source), Observer(source.rate)

    def chunks() -> Iterator[np.ndarray]:
        yield from (pair[1] for pair in observer.over(pairs))
        speech.findings.update(observer.findings())

    return replace(speech, chunks=chunks())
