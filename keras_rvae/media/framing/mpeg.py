"""The frames of MP3 and ADTS files, which have no time stamps: what is lost must be told from the bytes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import BinaryIO, NamedTuple

from keras_rvae.media.framing.part import Part
from keras_rvae.media.sources import read_at, size_of

_KILOBITS = {
    (True, 1): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    **dict.fromkeys(((False, 1), (False, 2)), (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)),
}
_AAC_RATES = (96_000, 88_200, 64_000, 48_000, 44_100, 32_000, 24_000, 22_050, 16_000, 12_000, 11_025, 8000, 7350)
_SYNC = re.compile(rb"\xff[\xe2-\xfd]|ID3[\x02-\x04]\x00")
_TAGS = (b"TAG", b"APETAGEX", b"LYRICSBEGIN", b"ID3")
_SEARCH_BYTES = 1 << 14
_CONFIRMING_FRAMES = 3


class _Frame(NamedTuple):
    length: int
    seconds: float
    demuxer: str


@dataclass
class _Run:
    """Frames that follow each other."""

    start: int
    end: int
    first: _Frame
    count: int
    stated: int | None  # the frames that its Xing header promises


def after_id3(file: BinaryIO, position: int) -> int:
    while re.match(rb"ID3[\x02-\x04]\x00.[\x00-\x7f]{4}", head := read_at(file, position, 10), re.DOTALL):
        position += 10 + sum(byte << 7 * (3 - n) for n, byte in enumerate(head[6:])) + 10 * bool(head[5] & 16)
    return position


def parts(file: BinaryIO, start: int) -> list[Part]:
    """Empty unless the file starts with frames, a tag or padding."""
    if not start and (head := read_at(file, 0, 8)).strip(b"\0") and _frame(head) is None:
        return []
    recordings: list[list[_Run]] = []
    for run in _runs(file, start):
        last = recordings[-1][-1] if recordings else None
        if last and run.stated is None and last.first[1:] == run.first[1:] and not _is_tag(file, last.end):
            recordings[-1].append(run)
        else:
            recordings.append([run])
    # Other formats may start with zeros too, and hold a few frames by chance or a whole track.
    covered = sum(run.end - run.start for runs in recordings for run in runs)
    if (
        recordings
        and recordings[0][0].start > start
        and any(read_at(file, start, 4096))
        and covered < size_of(file) / 2
    ):
        return []
    found = [part for runs in recordings for part in _parts_of_one(file, runs)]
    if found and (before := read_at(file, start, min(recordings[0][0].start - start, _SEARCH_BYTES)).lstrip(b"\0")):
        found[0].follows_damage = not before.startswith(_TAGS)
    return found


def _parts_of_one(file: BinaryIO, runs: list[_Run]) -> Iterator[Part]:
    first, count = runs[0], sum(run.count for run in runs)
    usual = sum(run.end - run.start for run in runs) / count
    junk = [after.start - before.end for before, after in pairwise(runs)]
    broken_end = _frame(read_at(file, runs[-1].end, 8)) is not None and runs[-1].end + 8192 > size_of(file)
    missing = max(0, (first.stated or 0) + 1 - count)
    lost = [round(length / usual) for length in junk]
    if first.stated and junk:
        total = min(missing, sum(lost) if broken_end else 10 * count + 2 * sum(lost))
        lost = [round(total * length / max(1, sum(junk))) for length in junk]
    elif first.first.demuxer == "mp3":
        # Overwritten frames leave a whole number of frames. Anything else was put in between them.
        lost = [n if abs(n * usual - length) < 2 + n / 20 else 0 for n, length in zip(lost, junk, strict=True)]
    for run, frames in zip(runs, [None, *lost], strict=True):
        cut_off = run is runs[-1] and (broken_end or missing > sum(lost) + len(lost) + 1)
        seconds = None if frames is None else frames * first.first.seconds
        yield Part([(run.start, run.end)], run.first.demuxer, frames is not None, seconds, cut_off)


def _runs(file: BinaryIO, position: int) -> Iterator[_Run]:
    size, run = size_of(file), None
    while position < size:
        head = read_at(file, position, 56)
        frame = _frame(head)
        if frame and position + frame.length <= size:
            stated = _stated_frames(head)
            if run and run.end == position and stated is None and run.first[1:] == frame[1:]:
                run.end, run.count = position + frame.length, run.count + 1
                position = run.end
                continue
            if _is_confirmed(file, position, frame, size):
                yield from [run] if run else []
                run = _Run(position, position + frame.length, frame, 1, stated)
                position = run.end
                continue
        if (after_tag := after_id3(file, position)) > position:
            position = after_tag
        else:
            found = _SYNC.search(read_at(file, position + 1, _SEARCH_BYTES + 4))
            position += 1 + (found.start() if found else _SEARCH_BYTES)
    yield from [run] if run else []


def _is_confirmed(file: BinaryIO, position: int, frame: _Frame, size: int) -> bool:
    """Any bytes may look like one frame's header, but hardly like several in a row."""
    for _ in range(_CONFIRMING_FRAMES - 1):
        position += frame.length
        if position >= size or _is_tag(file, position):
            return position <= size
        if (following := _frame(read_at(file, position, 8))) is None or following[1:] != frame[1:]:
            return False
        frame = following
    return True


def _is_tag(file: BinaryIO, position: int) -> bool:
    return read_at(file, position, 16).startswith(_TAGS)


def _frame(head: bytes) -> _Frame | None:
    if len(head) < 7 or head[0] != 0xFF or head[1] < 0xE0:
        return None
    version, layer = head[1] >> 3 & 3, head[1] >> 1 & 3
    if layer == 0:
        length, rate_index = int.from_bytes(head[3:6]) >> 5 & 0x1FFF, head[2] >> 2 & 15
        if version < 2 or length < 8 or rate_index >= len(_AAC_RATES):
            return None
        return _Frame(length, 1024 * (1 + (head[6] & 3)) / _AAC_RATES[rate_index], "aac")
    bits_index, rate_index = head[2] >> 4, head[2] >> 2 & 3
    if version == 1 or layer == 3 or bits_index in (0, 15) or rate_index == 3:
        return None
    rate = (44_100, 48_000, 32_000)[rate_index] >> (2, 0, 1, 0)[version]
    samples = 576 if version != 3 and layer == 1 else 1152
    length = samples * 125 * _KILOBITS[version == 3, layer][bits_index - 1] // rate + (head[2] >> 1 & 1)
    return _Frame(length, samples / rate, "mp3")


def _stated_frames(head: bytes) -> int | None:
    for offset in (13, 21, 36):
        if head[offset : offset + 7] in (b"Xing\0\0\0", b"Info\0\0\0") and len(head) >= offset + 12:
            return int.from_bytes(head[offset + 8 : offset + 12]) * (head[offset + 7] & 1)
    return None
