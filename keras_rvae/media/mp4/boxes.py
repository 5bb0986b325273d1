"""The boxes that a movie is made of. A box that is not looked into keeps its bytes, whatever they are."""

import functools
import struct
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from keras_rvae.media.sources import read_at, size_of

_MOST_BOXES = 100_000


class Place(NamedTuple):
    kind: bytes
    start: int
    content: int  # where its header ends
    end: int


class Box:
    """Its `children` come after the first `n_fields` bytes. What does not parse as a box stays behind them."""

    def __init__(self, kind: bytes, data: bytes) -> None:
        self.kind, self.data = kind, data
        self.n_fields = 8 if kind == b"stsd" else 4 * (kind == b"meta" and data[4:8] != b"hdlr")
        self._rest = b""

    @functools.cached_property
    def children(self) -> list["Box"]:
        data = self.data
        found = list(_places(lambda at: data[at : at + 16], self.n_fields, len(data)))
        self.data, self._rest = data[: self.n_fields], data[found[-1].end if found else self.n_fields :]
        return [Box(place.kind, data[place.content : place.end]) for place in found]

    def all(self, path: str) -> list["Box"]:
        """The boxes at a path such as "stbl/stco|co64"."""
        names, _, rest = path.partition("/")
        found = [child for child in self.children if child.kind.decode("latin-1") in names.split("|")]
        return [box for child in found for box in child.all(rest)] if rest else found

    def __getitem__(self, path: str) -> "Box":
        if not (found := self.all(path)):
            raise ValueError(f"its index lacks {path}")
        return found[0]

    def __bytes__(self) -> bytes:
        content = self.data + b"".join(map(bytes, vars(self).get("children", []))) + self._rest
        return header(self.kind, len(content)) + content

    def table(self, skipped: int = 8) -> np.ndarray:
        """The numbers after its first bytes."""
        dtype = np.dtype(">u8" if self.kind == b"co64" else ">u4")
        numbers = self.data[skipped:]
        return np.frombuffer(numbers, dtype, len(numbers) // dtype.itemsize).astype(np.int64)

    def number(self, name: str) -> int:
        return int.from_bytes(self.data[self._field(name)])

    def set_number(self, name: str, value: int) -> None:
        place = self._field(name)
        self.data = self.data[: place.start] + value.to_bytes(place.stop - place.start) + self.data[place.stop :]

    def _field(self, name: str) -> slice:
        """The "id", "timescale" or "duration" in mvhd, mdhd or tkhd, whose times are longer in version 1."""
        size = 8 if self.data.startswith(b"\1") else 4
        start = 4 + 2 * size + (0 if name != "duration" else 8 if self.kind == b"tkhd" else 4)
        return slice(start, start + (size if name == "duration" else 4))


def header(kind: bytes, n_bytes: int, *, is_long: bool = False) -> bytes:
    if is_long or n_bytes + 8 >= 2**32:
        return struct.pack(">I4sQ", 1, kind, n_bytes + 16)
    return struct.pack(">I4s", n_bytes + 8, kind)


def top_level(file: BinaryIO) -> list[Place]:
    """Its boxes, as far as they parse."""
    return list(_places(lambda at: read_at(file, at, 16), 0, size_of(file)))


def _places(head_at: Callable[[int], bytes], position: int, end: int) -> Iterator[Place]:
    for _ in range(_MOST_BOXES):
        length, kind, long_length = struct.unpack(">I4sQ", head_at(position).ljust(16))
        n_header, length = (16, long_length) if length == 1 else (8, length or end - position)
        if not (n_header <= length <= end - position and any(kind)):
            return
        yield Place(kind, position, position + n_header, position + length)
        position += length
