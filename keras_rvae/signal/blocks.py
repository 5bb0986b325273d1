"""Cut a stream of chunks into overlapping blocks, and join processed blocks without a seam.

Time is the last axis. The cuts depend on the total length alone, never on the chunks' sizes, so
a file and the same samples in an array are cut alike.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np


class Block(NamedTuple):
    samples: np.ndarray
    shared: int  # how much of its end is also the start of the next block; 0 for the last


def split(chunks: Iterable[np.ndarray], length: int, overlap: int, slack: int = 0) -> Iterator[Block]:
    """Blocks of `length` that overlap by `overlap`, or by more where that fills the last one.

    The last block is longer by up to `slack` when that saves a block.
    """
    pending: list[np.ndarray] = []
    n_pending = 0
    for chunk in chunks:
        pending.append(chunk)
        n_pending += chunk.shape[-1]
        if n_pending >= 2 * length + slack:
            rest = pending[0] if len(pending) == 1 else np.concatenate(pending, axis=-1)
            while rest.shape[-1] >= 2 * length + slack:
                yield Block(rest[..., :length], overlap)
                rest = rest[..., length - overlap :]
            pending, n_pending = [rest], rest.shape[-1]
    if not n_pending:
        return
    rest = np.concatenate(pending, axis=-1)
    while rest.shape[-1] > length + slack:
        step = min(length - overlap, rest.shape[-1] - length)
        yield Block(rest[..., :length], length - step)
        rest = rest[..., step:]
    yield Block(rest, 0)


def join(blocks: Iterable[Block]) -> Iterator[np.ndarray]:
    """The chunks of the signal that `blocks` cover, cross-faded where they overlap."""
    tail = None
    for samples, shared in blocks:
        if tail is not None and (n := tail.shape[-1]):
            fade_in = np.sin(0.5 * np.pi * (np.arange(n) + 0.5) / n) ** 2
            samples = np.concatenate([tail * (1 - fade_in) + samples[..., :n] * fade_in, samples[..., n:]], axis=-1)
        end = samples.shape[-1] - shared
        yield samples[..., :end]
        tail = samples[..., end:]
