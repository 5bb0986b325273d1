"""A new sound track, cut into chunks that take the place of the old track's."""

from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from keras_rvae.media.mp4.boxes import Box
from keras_rvae.media.mp4.index import OFFSETS, TABLES


class Chunk(NamedTuple):
    """Some consecutive samples of a new sound track."""

    track: int
    n_samples: int
    file: BinaryIO
    start: int
    size: int


class Patch(NamedTuple):
    """In the place of the bytes from `start` to `end` come `data`, then `chunk`, and zeros up to `size`."""

    start: int
    end: int
    size: int
    data: bytes = b""
    chunk: Chunk | None = None


class NewTrack:
    """The samples of `track` must lie end to end. `rooms` are those of the old track, from `Movie.rooms_of`."""

    def __init__(self, number: int, file: BinaryIO, track: Box, rooms: np.ndarray) -> None:
        sizes = track[f"{TABLES}/stsz"].table(4)
        self._number, self._file, self._start = number, file, int(track[OFFSETS].table()[0])
        self._rooms, self._shares = rooms[:, :2].astype(np.int64).tolist(), rooms[:, 2]
        # Uncompressed samples have one size, and are too many to list.
        self._size, self._count, self._edges = int(sizes[0]), int(sizes[1]), np.r_[0, sizes[2:].cumsum()]

    def in_pace(self) -> Iterator[Patch]:
        """Each room grows or shrinks to hold the samples of its own time."""
        cuts = [0, *np.rint(self._shares * self._count).astype(int).tolist()]
        for (start, end), first, last in zip(self._rooms, cuts, cuts[1:], strict=False):
            chunk = self._chunk(first, last)
            yield Patch(start, end, chunk.size if chunk else 0, b"", chunk)

    def in_rooms(self, is_interleaved: bool, overflow: int) -> Iterator[Patch]:
        """All rooms, or only the largest, take the samples that fit. The rest is inserted at `overflow`."""
        first, largest = 0, max(self._rooms, key=lambda room: room[1] - room[0])
        for start, end in self._rooms:
            reach = self._edge(first) + (end - start) * (is_interleaved or start == largest[0])
            last = min(self._count, reach // self._size if self._size else int(self._edges.searchsorted(reach + 1)) - 1)
            yield Patch(start, end, end - start, b"", self._chunk(first, last))
            first = last
        if chunk := self._chunk(first, self._count):
            yield Patch(overflow, overflow, chunk.size, b"", chunk)

    def _chunk(self, first: int, last: int) -> Chunk | None:
        start, end = self._edge(first), self._edge(last)
        return Chunk(self._number, last - first, self._file, self._start + start, end - start) if last > first else None

    def _edge(self, sample: int) -> int:
        return sample * self._size if self._size else int(self._edges[sample])
