"""Cut a stream into overlapping blocks, and join processed blocks without a seam.

Time is axis 1, of samples (channels, samples) and of spectra (channels, frames, bins). The cuts depend on the total
length alone, never on the chunks' sizes, so a file and the same samples in an array are cut alike.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np


class Block(NamedTuple):
    values: np.ndarray
    shared: int  # how much of its end is also the start of the next block; 0 for the last


def split(chunks: Iterable[np.ndarray], length: int, overlap: int, slack: int = 0, grid: int = 1) -> Iterator[Block]:
    """Blocks of `length` that overlap by `overlap`, or by more where that fills the last one.

    The last block is longer by up to `slack` when that saves a block. Each starts on a multiple of `grid`.
    """
    held, count, source = list[np.ndarray](), 0, iter(chunks)
    while True:
        while count < length + max(length, slack + 1) and (chunk := next(source, None)) is not None:
            held.append(chunk)
            count += chunk.shape[1]
        if not count:
            return
        whole = held[0] if len(held) == 1 else np.concatenate(held, axis=1)
        held.clear()
        if count <= length + slack:
            yield Block(whole, 0)
            return
        step = min(length - overlap, count - length + (length - count) % grid)
        yield Block(whole[:, :length], length - step)
        held, count = [whole[:, step:]], count - step


class CrossFade:
    """Gives what is final of each block in turn, cross-faded with the block before it. It changes the block."""

    def __init__(self) -> None:
        self._tail = np.zeros((0, 0))

    def __call__(self, values: np.ndarray, shared: int) -> np.ndarray:
        if n := self._tail.shape[1]:
            fade_in = np.sin(0.5 * np.pi * (np.arange(n) + 0.5) / n).reshape(-1, *[1] * (values.ndim - 2)) ** 2
            values[:, :n] = self._tail * (1 - fade_in) + values[:, :n] * fade_in
        end = values.shape[1] - shared
        self._tail = values[:, end:].copy()
        return values[:, :end]
