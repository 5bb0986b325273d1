"""Files of one kind that were joined end to end, found by the signature with which each starts."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import BinaryIO

from keras_rvae.media import riff
from keras_rvae.media.framing.part import Part
from keras_rvae.media.sources import find_all, read_at, size_of

# A marker that is quick to search for, and a pattern that samples will not match by chance.
_SIGNATURES = {
    b"fLaC": rb"fLaC[\x00\x80]\x00\x00\x22",
    b"FORM": rb"FORM.{4}AIF[FC]",
    b".snd": rb"\.snd\x00\x00.{6}\x00\x00\x00.\x00",
    b"caff": rb"caff\x00\x01\x00\x00desc",
    b"riff": rb"riff\x2e\x91\xcf\x11",
    b"NIST": rb"NIST_1A\n",
    b"#!AM": rb"#!AMR(-WB)?\n",
    b"\x1aE\xdf\xa3": rb"\x1aE\xdf\xa3.{1,48}(webm|matroska)",
}
_SEGMENT = b"\x18\x53\x80\x67"
_MOST_BOXES = 1_000_000


def parts(file: BinaryIO, start: int, magic: bytes) -> list[Part]:
    """Empty if the kind of file is not known here."""
    size, marker = size_of(file), magic[:4]
    if magic[4:8] == b"ftyp":
        starts = _mp4_starts(file, start)
    elif riff.is_wav(magic):
        starts = list(_wav_starts(file, start))
    elif marker not in _SIGNATURES:
        return []
    else:
        # A Matroska file may hold another as an attachment.
        after = size if _matroska_end(file, start) == size else start + 1
        found = find_all(file, marker, after)
        starts = [at for at in found if re.match(_SIGNATURES[marker], read_at(file, at, 64), re.DOTALL)]
    spans = pairwise([start, *starts, size])
    return [Part([(first, end)], cut_off=(_matroska_end(file, first) or 0) > end) for first, end in spans]


def _mp4_starts(file: BinaryIO, start: int) -> list[int]:
    """Boxes that fill the file exactly are trusted, which spares a search through a whole video."""
    position, size, starts = start, size_of(file), []
    for _ in range(_MOST_BOXES):
        head = read_at(file, min(position, size), 16)
        if (length := int.from_bytes(head[8:] if head[:4] == b"\0\0\0\1" else head[:4])) < 8:
            break
        starts += [position] if head[4:8] == b"ftyp" and position > start else []
        position += length
    if position == size:
        return starts
    found = (at - 4 for at in find_all(file, b"ftyp", start + 8))
    return [at for at in found if re.match(rb"\0\0\0[\x10-\x40]ftyp[ -~]{4}", read_at(file, at, 12))]


def _wav_starts(file: BinaryIO, start: int) -> Iterator[int]:
    position, size = start, size_of(file)
    while True:
        head = read_at(file, position, 28)
        length = int.from_bytes(head[20:] if head[12:16] == b"ds64" else head[4:8], "little")
        ends = (at for at in (position + 8 + length, position + 9 + length) if at < size)
        if (following := next((at for at in ends if riff.is_wav(read_at(file, at, 12))), None)) is None:
            return
        yield (position := following)


def _matroska_end(file: BinaryIO, start: int) -> int | None:
    """Where its segment says that it ends. A recorder that streams does not say."""
    head = read_at(file, start, 128)
    if not head.startswith(b"\x1aE\xdf\xa3") or not 0 <= (at := head.find(_SEGMENT)) < len(head) - 12:
        return None
    width = 9 - head[at + 4].bit_length()
    all_ones = (1 << 7 * width) - 1
    length = int.from_bytes(head[at + 4 : at + 4 + width]) & all_ones
    return None if length in (0, all_ones) else start + at + 4 + width + length
