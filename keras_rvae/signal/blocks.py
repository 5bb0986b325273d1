"""Cut a stream into overlapping blocks, and join processed blocks without a seam.

Time is the last axis. The cuts depend on the total length alone, never on the chunks' sizes, so
a file and the same samples in an array are cut alike.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from keras_rvae.signal.streams import Backlog

_OVERLAP_FRAMES = 24


class Block(NamedTuple):
    samples: np.ndarray
    shared: int  # how much of its end is also the start of the next block; 0 for the last


class Splitter:
    """Blocks of `length` that overlap by `overlap`, or by more where that fills the last one.

    The last block is longer by up to `slack` when that saves a block.
    """

    def __init__(self, length: int, overlap: int, slack: int = 0) -> None:
        self._length, self._overlap, self._slack, self._backlog = length, overlap, slack, Backlog()

    def push(self, chunk: np.ndarray) -> Iterator[Block]:
        self._backlog.append(chunk)
        while len(self._backlog) >= self._length + max(self._length, self._slack + 1):
            yield self._next()

    def end(self) -> Iterator[Block]:
        while len(self._backlog) > self._length + self._slack:
            yield self._next()
        if len(self._backlog):
            yield Block(self._backlog.take(len(self._backlog)), 0)

    def _next(self) -> Block:
        step = min(self._length - self._overlap, len(self._backlog) - self._length)
        block = Block(self._backlog.peek(self._length), self._length - step)
        self._backlog.take(step)
        return block


def overlap_of(block_frames: int) -> int:
    return min(_OVERLAP_FRAMES, block_frames // 4)


def split(chunks: Iterable[np.ndarray], length: int, overlap: int, slack: int = 0) -> Iterator[Block]:
    splitter = Splitter(length, overlap, slack)
    for chunk in chunks:
        yield from splitter.push(chunk)
    yield from splitter.end()


class Joiner:
    """Gives what is final of each block in turn, cross-faded with the block before it."""

    def __init__(self) -> None:
        self._tail = np.zeros(0)

    def __call__(self, block: Block) -> np.ndarray:
        samples = block.samples
        if n := self._tail.shape[-1]:
            fade_in = np.sin(0.5 * np.pi * (np.arange(n) + 0.5) / n) ** 2
            samples = samples.copy("K")
            samples[..., :n] = self._tail * (1 - fade_in) + samples[..., :n] * fade_in
        end = samples.shape[-1] - block.shared
        self._tail = samples[..., end:]
        return samples[..., :end]
