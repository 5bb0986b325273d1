"""Put a new sound track into an MP4 or a MOV (ISO/IEC 14496-12), and leave every other byte's meaning as it is.

Remuxing keeps only what FFmpeg has a field for. Here the other tracks keep their boxes whole, known or not: edit
lists, Dolby Vision, spatial audio, time codes and tags. Only the places of their chunks change.
"""

import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np

from keras_rvae.media.sources import blocks_of, read_at, size_of
from keras_rvae.media.tags import is_stale
from keras_rvae.support.interrupts import raise_if_interrupted

_PARENTS = (b"moov", b"trak", b"edts", b"mdia", b"minf", b"stbl", b"udta", b"meta", b"ilst", b"----")
_FILLERS = (b"free", b"skip", b"wide")
_CHUNK_SECONDS = 0.5
_MOST_BOXES = 100_000


@dataclass
class Box:
    kind: bytes
    data: bytes  # of a parent, only what comes before its children
    children: list["Box"]

    @classmethod
    def parsed(cls, kind: bytes, data: bytes) -> "Box":
        if kind not in _PARENTS:
            return cls(kind, data, [])
        start = 4 * (kind == b"meta" and data[4:8] != b"hdlr")  # QuickTime's has no version
        spans = _spans(lambda at: data[at : at + 16], start, len(data))
        return cls(kind, data[:start], [cls.parsed(name, data[first:end]) for name, _, first, end in spans])

    def __getitem__(self, path: str) -> "Box":
        name, _, rest = path.partition("/")
        found = [child for child in self.children if child.kind.decode("latin-1") in name.split("|")][0]  # noqa: RUF015
        return found[rest] if rest else found

    def __bytes__(self) -> bytes:
        content = self.data + b"".join(map(bytes, self.children))
        return struct.pack(">I4s", 8 + len(content), self.kind) + content

    def table(self, skipped: int = 8) -> np.ndarray:
        return np.frombuffer(self.data, ">u8" if self.kind == b"co64" else ">u4", offset=skipped).astype(np.int64)

    def field(self, name: str) -> slice:
        """Of mvhd, mdhd or tkhd, whose times are longer in version 1."""
        size = 8 if self.data[0] else 4
        start = 4 + 2 * size + (0 if name != "duration" else 8 if self.kind == b"tkhd" else 4)
        return slice(start, start + (size if name == "duration" else 4))

    def number(self, name: str) -> int:
        return int.from_bytes(self.data[self.field(name)])

    def set_number(self, name: str, value: int) -> None:
        place = self.field(name)
        self.data = self.data[: place.start] + value.to_bytes(place.stop - place.start) + self.data[place.stop :]


class _Chunk(NamedTuple):
    order: float
    track: int
    number: int
    file: BinaryIO
    start: int
    end: int


class Movie:
    """Raises ValueError for a file that is fragmented, joined, cut off, or not of this kind."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, spans = file, list(_spans(lambda at: read_at(file, at, 16), 0, size_of(file)))
        kinds = [kind for kind, *_ in spans]
        if kinds.count(b"moov") != 1 or b"mdat" not in kinds or {b"moof", b"meta"} & set(kinds):
            raise ValueError("it is not one plain movie")
        self._others = [(at, end) for kind, at, _, end in spans if kind not in (b"moov", b"mdat", *_FILLERS)]
        self.is_quicktime = kinds[0] != b"ftyp" or read_at(file, 8, 4) == b"qt  "
        _, _, start, end = spans[kinds.index(b"moov")]
        try:
            self._moov = Box.parsed(b"moov", b"".join(blocks_of(file, start, end)))
            self._tracks = [box for box in self._moov.children if box.kind == b"trak"]
            self.timescale = self._moov["mvhd"].number("timescale") or 1
            self._chunks = self._found_chunks(np.array([span[2:] for span in spans if span[0] == b"mdat"]))
        except (IndexError, RecursionError) as error:
            raise ValueError("its index is corrupt") from error

    @staticmethod
    def starts_fast(file: BinaryIO) -> bool:
        """Whether it is a movie whose index comes before its samples."""
        kinds = (kind for kind, *_ in _spans(lambda at: read_at(file, at, 16), 0, size_of(file)))
        with suppress(ValueError):
            return next((kind for kind in kinds if kind in (b"moov", b"mdat")), None) == b"moov"
        return False

    def refine_timescale(self, least: int) -> None:
        """By a whole factor, so that every time stays exact, and as far as times of 32 bits allow."""
        headers = [self._moov["mvhd"], *(track["tkhd"] for track in self._tracks)]
        longest = max(header.number("duration") for header in headers)
        factor = max(1, min(-(-least // self.timescale), 2**31 // max(1, longest)))
        self.timescale *= factor
        headers[0].set_number("timescale", self.timescale)
        for header in headers:
            header.set_number("duration", header.number("duration") * factor)
        for edits in (box["elst"] for track in self._tracks for box in track.children if box.kind == b"edts"):
            entries = np.frombuffer(edits.data, ">u8,V12" if edits.data[0] else ">u4,V8", offset=8).copy()
            entries["f0"] *= factor
            edits.data = edits.data[:8] + entries.tobytes()

    def write_with(self, sound: "Movie", track_id: int, output: BinaryIO) -> None:
        """With the one track of `sound`, which has this movie's timescale, in the place of that track."""
        index = [track["tkhd"].number("id") for track in self._tracks].index(track_id)
        self._take_over(self._tracks[index], sound._tracks[0])
        places = [chunk.order for chunk in self._chunks if chunk.track == index] or [0.0]
        chunks = [chunk for chunk in self._chunks if chunk.track != index]
        spans = sound._short_chunks()
        for number, span in enumerate(spans):
            chunks.append(_Chunk(places[number * len(places) // len(spans)], index, number, sound._file, *span))
        self._chunks = chunks
        _drop_stale_tags(self._moov)
        self._moov["mvhd"].set_number("duration", max(track["tkhd"].number("duration") for track in self._tracks))
        self.write(output, fast=self.starts_fast(self._file))

    def write(self, output: BinaryIO, *, fast: bool) -> None:
        chunks = sorted(self._chunks, key=lambda chunk: chunk.order)
        ends = np.cumsum([0, *(chunk.end - chunk.start for chunk in chunks)])
        start = sum(end - at for at, end in self._others) + 16
        for _ in range(3):  # the index's size moves the chunks, and their places may then need a larger index
            self._set_offsets(chunks, ends + start + len(bytes(self._moov)) * fast)
        for span in self._others:
            output.writelines(blocks_of(self._file, *span))
        output.write(bytes(self._moov) * fast + struct.pack(">I4sQ", 1, b"mdat", ends[-1] + 16))
        for chunk in chunks:
            raise_if_interrupted()
            output.writelines(blocks_of(chunk.file, chunk.start, chunk.end))
        output.write(bytes(self._moov) * (not fast))

    def _found_chunks(self, holders: np.ndarray) -> list[_Chunk]:
        """A chunk ends where the next one of any track begins, so no codec needs to be known."""
        tables = [track["mdia/minf/stbl/stco|co64"].table() for track in self._tracks]
        starts, edges = np.concatenate(tables), np.unique(np.concatenate([*tables, holders[:, 1]]))
        holder = holders[np.maximum(np.searchsorted(holders[:, 0], starts, "right") - 1, 0)]
        if len(np.unique(starts)) < len(starts) or ((starts < holder[:, 0]) | (starts >= holder[:, 1])).any():
            raise ValueError("its samples are not all in it")
        return [
            _Chunk(start, track, number, self._file, start, end)
            for track, table in enumerate(tables)
            for number, (start, end) in enumerate(np.c_[table, edges[np.searchsorted(edges, table) + 1]].tolist())
        ]

    def _take_over(self, old: Box, new: Box) -> None:
        """The track keeps its number, flags, references, name and language."""
        old["tkhd"].set_number("duration", new["tkhd"].number("duration"))
        times = new["mdia/mdhd"].data[:-4] + old["mdia/mdhd"].data[-4:]
        old["mdia"].children = [Box(b"mdhd", times, []), old["mdia/hdlr"], new["mdia/minf"]]
        old.children = [box for box in old.children if box.kind != b"edts"]
        old.children[1:1] = [box for box in new.children if box.kind == b"edts"]

    def _short_chunks(self) -> list[tuple[int, int]]:
        """Cuts its one track anew, so that a player finds the sound beside its picture."""
        tables, header = self._tracks[0]["mdia/minf/stbl"], self._tracks[0]["mdia/mdhd"]
        fixed, count = tables["stsz"].table(4)[:2].tolist()
        each = max(1, round(count * _CHUNK_SECONDS * header.number("timescale") / max(1, header.number("duration"))))
        cuts = np.r_[0:count:each, count]
        edges = self._chunks[0].start + (cuts * fixed if fixed else np.r_[0, tables["stsz"].table(12).cumsum()][cuts])
        rows = {1: cuts[1], len(cuts) - 1: cuts[-1] - cuts[-2]}
        tables["stsc"].data = np.r_[0, len(rows), *([*row, 1] for row in rows.items())].astype(">u4").tobytes()
        return list(zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True))

    def _set_offsets(self, chunks: list[_Chunk], offsets: np.ndarray) -> None:
        kind, dtype = (b"co64", ">u8") if offsets[-1] >= 2**32 else (b"stco", ">u4")
        tracks, numbers = np.array([(chunk.track, chunk.number) for chunk in chunks]).T
        for index, track in enumerate(self._tracks):
            box, own = track["mdia/minf/stbl/stco|co64"], offsets[:-1][tracks == index]
            own = own[np.argsort(numbers[tracks == index])]
            box.kind, box.data = kind, struct.pack(">II", 0, len(own)) + own.astype(dtype).tobytes()


def _spans(head_at: Callable[[int], bytes], position: int, end: int) -> Iterator[tuple[bytes, int, int, int]]:
    """Each box's kind, its start, and the start and the end of its content."""
    for _ in range(_MOST_BOXES):
        if position + 8 > end:
            return
        length, kind, long_length = struct.unpack(">I4sQ", head_at(position).ljust(16))
        header, length = (16, long_length) if length == 1 else (8, length or end - position)
        if not header <= length <= end - position:
            break
        yield kind, position, position + header, position + length
        position += length
    raise ValueError("its boxes do not add up")


def _drop_stale_tags(box: Box) -> None:
    def is_kept(child: Box) -> bool:
        names = [part.data[4:].decode("latin-1") for part in child.children if part.kind == b"name"]
        return child.kind != b"----" or not any(map(is_stale, names))

    box.children = list(filter(is_kept, box.children))
    for child in box.children:
        _drop_stale_tags(child)
