"""A recording in a temporary file, so that it can be gone through again in flat memory."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack

import numpy as np

from keras_rvae.media.sources import read_at
from keras_rvae.support.interrupts import raise_if_interrupted

_CHUNK_VALUES = 2**18


class Spool:
    def __init__(self, chunks: Iterable[np.ndarray], stack: ExitStack) -> None:
        """It takes all the chunks, (channels, samples), now."""
        self._file, self.length = stack.enter_context(tempfile.TemporaryFile()), 0  # noqa: SIM115
        for chunk in chunks:
            if np.abs(chunk).max(initial=0) > 1e15:
                raise ValueError("its samples lie too far beyond full scale to be measured")
            self._file.write(chunk.T.astype(np.float32).tobytes())
            self.channels, self.length = len(chunk), self.length + chunk.shape[1]

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self.read(start, count) for start, count in self.parts())

    def parts(self, grid: int = 1) -> Iterator[tuple[int, int]]:
        """The starts and the lengths of chunks that cover it. Each starts on a multiple of `grid`."""
        step = max(1, _CHUNK_VALUES // self.channels // grid) * grid
        return ((start, min(step, self.length - start)) for start in range(0, self.length, step))

    def read(self, start: int, count: int) -> np.ndarray:
        """Before its start and after its end lie zeros."""
        raise_if_interrupted()
        before, size = min(count, max(0, -start)), 4 * self.channels
        rows = np.frombuffer(read_at(self._file, size * max(0, start), size * (count - before)), np.float32)
        samples = rows.reshape(-1, self.channels).T
        return np.pad(samples, [(0, 0), (before, count - before - samples.shape[1])])
