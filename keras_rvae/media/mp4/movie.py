"""Where the bytes of a movie go when its sound is replaced. The output is a copy of the file with some patches.

Cameras keep offsets to their own data in boxes that we do not know. So in a file that holds anything unknown, nothing
moves: the new sound fills the room of the old, and the rest goes before whatever follows the last samples and the
index. That trailer stays last, where its readers look for it.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import BinaryIO

import numpy as np

from keras_rvae.media.decode_ffmpeg import open_container
from keras_rvae.media.mp4 import index
from keras_rvae.media.mp4.boxes import Box, Place, header, top_level
from keras_rvae.media.mp4.patches import NewTrack, Patch
from keras_rvae.media.sources import BLOCK_BYTES, blocks_of, read_at, size_of
from keras_rvae.support.interrupts import raise_if_interrupted

_FILLERS = (b"free", b"skip", b"wide")
_MOVED_INDEX = "its index had to move to its end, so a browser must fetch that first"
_MOVED_TRAILER = "the data at its end has moved, and its index seems to point there"


class Movie:
    """Raises ValueError for a file that is fragmented, joined, cut off, or not of this kind."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self._places = file, top_level(file)
        kinds = [place.kind for place in self._places]
        if kinds.count(b"moov") != 1 or b"mdat" not in kinds or b"moof" in kinds:
            raise ValueError("it is not one plain movie")
        self.is_quicktime = kinds[0] != b"ftyp" or read_at(file, 8, 4) == b"qt  "
        self._index, self._media = self._places[kinds.index(b"moov")], [x for x in self._places if x.kind == b"mdat"]
        self._end = max(self._index.end, self._media[-1].end)
        self.moov = Box(b"moov", b"".join(blocks_of(file, self._index.content, self._index.end)))
        self._offsets = {box: box.table() for box in self.moov.all(f"trak/{index.OFFSETS}")}
        # FFmpeg knows each codec's way to state the size of a sample.
        with ExitStack() as stack:
            streams = open_container(file, stack, ignore_editlist="1").streams
            rows = [(stream.id, x.pos, x.pos + x.size) for stream in streams for x in stream.index_entries if x.size]
        self._samples = np.array(sorted(rows, key=lambda row: row[1]), np.int64).reshape(-1, 3)
        if self._samples[:, 2].max(initial=0) > self._media[-1].end:
            raise ValueError("its samples are not all in it")

    def rooms_of(self, number: int) -> np.ndarray:
        """A row for each chunk of that track: its start, its end, and the share of the track that ends with it."""
        track, is_own = index.track_of(self.moov, number), self._samples[:, 0] == number
        (_, starts, ends), offsets = self._samples[is_own].T, np.unique(track[index.OFFSETS].table())
        overlaps = np.r_[False, self._samples[1:, 1] < np.maximum.accumulate(self._samples[:-1, 2])]
        is_inside = sum((place.content <= starts) & (ends <= place.end) for place in self._media)
        if (overlaps | np.roll(overlaps, -1))[is_own].any() or not (
            np.all(is_inside) and np.isin(offsets, starts).all()
        ):
            raise ValueError("its sound cannot be told from the rest")
        has_headers = (
            track.all("mdia/mdhd") and track.all(f"{index.TABLES}/stsd") and len(self.moov["mvhd"].data) >= 100
        )
        if not (has_headers and len(offsets) and self.moov["mvhd"].number("timescale")):
            raise ValueError("its index is corrupt")
        lasts = np.r_[np.searchsorted(starts, offsets[1:]), len(starts)] - 1
        return np.c_[offsets, ends[lasts], (lasts + 1) / len(starts)]

    def write_with(self, sounds: list["Movie"], rooms: dict[int, np.ndarray], output: BinaryIO) -> list[str]:
        """Write it with the one track of each of `sounds` in the `rooms_of` a number. Returns remarks for the user."""
        may_move, tracks = index.is_understood(self.moov) and not self._holds_unknown_bytes(), []
        for (number, own), sound in zip(rooms.items(), sounds, strict=True):
            new, timescale = sound.moov["trak"], sound.moov["mvhd"].number("timescale")
            tracks.append(NewTrack(number, sound.file, new, own))
            index.take_over(self.moov, index.track_of(self.moov, number), new, timescale)
        index.drop_stale_tags(self.moov)
        patches, remarks = self._elastic(tracks) if may_move else self._in_place(tracks)
        self._write(patches, output)
        return remarks

    def write_with_the_index_first(self, output: BinaryIO) -> None:
        """The movie must be one that FFmpeg has just written."""
        start, old = self._places[0].end, self._index
        self._write(self._with_the_index([Patch(old.start, old.end, 0)], start, start), output)

    def _elastic(self, tracks: list[NewTrack]) -> tuple[list[Patch], list[str]]:
        """Each chunk of the old sound gives way to the new sound of the same time, so a player finds it as near."""
        patches = [patch for track in tracks for patch in track.in_pace()]
        for place in self._media:
            growth = sum(x.size - (x.end - x.start) for x in patches if place.start < x.start < place.end)
            data = header(b"mdat", place.end - place.content + growth, is_long=place.content - place.start > 8)
            patches.append(Patch(place.start, place.content, len(data), data))
        return self._with_the_index(patches, self._index.start, self._index.end), []

    def _in_place(self, tracks: list[NewTrack]) -> tuple[list[Patch], list[str]]:
        old, is_last = self._index, self._index.end == self._end
        room_end = next((x.start for x in self._places if x.start >= old.end and not self._is_empty(x)), old.end)
        room = (old.end if is_last else room_end) - old.start
        # With fewer chunks the index is smaller, and may then fit its old place.
        for is_interleaved in (True, False):
            patches = [patch for track in tracks for patch in track.in_rooms(is_interleaved, self._end)]
            if n_more := sum(patch.size for patch in patches if patch.start == self._end):
                patches.insert(0, Patch(self._end, self._end, len(data := header(b"mdat", n_more)), data))
            last = self._media[-1]
            if not any(read_at(self.file, last.start, 4)):  # Its size says "up to the end of the file".
                patches.append(Patch(last.start, last.content, 8, (last.end - last.start).to_bytes(4) + b"mdat"))
            done = self._with_the_index(patches, old.start, old.start + room, padded=True)
            if is_last or done[-1].size == room:
                break
        else:
            blank = Patch(old.start, old.end, old.end - old.start, header(b"free", old.end - old.start - 8))
            done = self._with_the_index([*patches, blank], self._end, self._end)
        remarks = [_MOVED_INDEX] if done[-1].start != old.start and old.start < self._media[0].start else []
        if sum(patch.size - (patch.end - patch.start) for patch in done):
            own = b"".join(bytes(box) for box in self.moov.children if box.kind not in (b"trak", b"mvhd"))
            starts = [at for place in self._places if place.start >= self._end for at in place[1:3] if at < 2**32]
            remarks += [_MOVED_TRAILER] if any(at.to_bytes(4) in own for at in starts) else []
        return done, remarks

    def _with_the_index(self, patches: list[Patch], start: int, end: int, *, padded: bool = False) -> list[Patch]:
        """The last patch is then the index, in the place of those bytes. `padded` fills what it leaves of them."""
        chunks: dict[int, list[int]] = {}
        for number, patch in enumerate(patches):
            if patch.chunk:
                chunks.setdefault(patch.chunk.track, []).append(number)
        new = {number: index.track_of(self.moov, number) for number in chunks}
        for number, own in chunks.items():
            index.set_chunks(new[number], [patches[at].chunk.n_samples for at in own])  # type: ignore[union-attr]
        others = [box for x in self.moov.all("trak") if x not in new.values() for box in x.all(index.OFFSETS)]
        kept, result = [(box, self._offsets[box]) for box in others], [*patches, Patch(start, end, 0)]
        for _ in range(4):  # The index's size moves the chunks, and their offsets may then need a larger index.
            data = bytes(self.moov)
            spare = end - start - len(data) if padded and len(data) <= end - start - 8 else 0
            result[-1] = Patch(start, end, len(data) + spare, data + (header(b"free", spare - 8) if spare else b""))
            order = sorted(range(len(result)), key=lambda at: result[at][:2])
            starts, ends, sizes = np.array([result[at][:3] for at in order]).T
            shifts = np.r_[0, np.cumsum(sizes - (ends - starts))]
            places = (starts + shifts[:-1])[np.argsort(order)]
            for number, own in chunks.items():
                index.set_offsets(new[number][index.OFFSETS], places[own])
            for box, offsets in kept:
                if (moves := shifts[np.searchsorted(ends, offsets, "right")]).any() or (box.table() != offsets).any():
                    index.set_offsets(box, offsets + moves)
        return result

    def _holds_unknown_bytes(self) -> bool:
        known = [(x.start, x.content) for x in self._places if x.kind in (b"mdat", *_FILLERS)]
        known += [(x.start, x.end) for x in self._places if x.kind in (b"ftyp", b"moov")]
        spans = np.r_[[(0, 0), *known], self._samples[:, 1:], [(size_of(self.file),) * 2]]
        starts, ends = spans[np.argsort(spans[:, 0], kind="stable")].T
        gaps = np.c_[np.maximum.accumulate(ends)[:-1], starts[1:]]
        return not all(self._is_zero(*gap) for gap in gaps[gaps[:, 0] < gaps[:, 1]].tolist())

    def _is_empty(self, place: Place) -> bool:
        return place.kind in _FILLERS and self._is_zero(place.content, place.end)

    def _is_zero(self, start: int, end: int) -> bool:
        return not any(block.strip(b"\0") for block in blocks_of(self.file, start, end))

    def _write(self, patches: list[Patch], output: BinaryIO) -> None:
        def blocks() -> Iterator[bytes]:
            position = 0
            for start, end, size, data, chunk in sorted(patches, key=lambda patch: patch[:2]):
                yield from blocks_of(self.file, position, start)
                yield data
                yield from blocks_of(chunk.file, chunk.start, chunk.start + chunk.size) if chunk else ()
                n_zeros, position = size - len(data) - (chunk.size if chunk else 0), end
                yield from (bytes(min(BLOCK_BYTES, n_zeros - done)) for done in range(0, n_zeros, BLOCK_BYTES))
            yield from blocks_of(self.file, position, size_of(self.file))

        for block in blocks():
            raise_if_interrupted()
            output.write(block)


def starts_fast(file: BinaryIO) -> bool:
    """Whether it is a movie whose index comes before its samples, so that a browser can play it as it arrives."""
    return next((place.kind for place in top_level(file) if place.kind in (b"moov", b"mdat")), None) == b"moov"


def foreign_parts(file: BinaryIO) -> list[str]:
    """What a movie holds beside its tracks and its index, and a remuxed copy therefore lacks."""
    places = top_level(file)
    if b"moov" not in (place.kind for place in places):
        return []
    usual = b"ftyp moov mdat moof mfra sidx styp pdin wide".split()
    kinds = {
        x.kind for x in places if x.kind not in usual and any(read_at(file, x.content, min(256, x.end - x.content)))
    }
    is_trailed = any(rest := read_at(file, places[-1].end, 256)) and rest[4:8] not in usual
    return [*(f"its box {kind.decode('latin-1')!r}" for kind in sorted(kinds)), *["the data at its end"] * is_trailed]
