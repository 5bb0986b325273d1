"""The pages of an Ogg file (RFC 3533): chained streams, and pages that are broken or missing."""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from keras_rvae.media.framing.part import Part
from keras_rvae.media.sources import Span, read_at, size_of

_FIRST, _LAST = 2, 4
_SEARCH_BYTES = 1 << 13
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class _Page(NamedTuple):
    start: int
    end: int
    flags: int
    granule: int
    serial: int
    number: int


def parts(file: BinaryIO, start: int) -> list[Part]:
    """What follows a hole gets its stream's headers again, and so its own time stamps."""
    found: list[Part] = []
    headers: Span = (start, start)
    due: dict[int, int] = {}  # the next page of each stream that has not ended
    previous, in_headers = None, True
    for page in pages(file, start):
        if page.flags & _FIRST and not (previous and previous.flags & _FIRST):
            _close(found, due)
            found.append(Part([(page.start, page.end)]))
            headers, due, in_headers = (page.start, page.end), {}, True
        elif not found:
            continue
        elif page.number != due.get(page.serial, page.number if page.flags & _FIRST else None):
            found[-1].demuxer = "ogg"
            found.append(Part([headers, (page.start, page.end)], "ogg", follows_damage=True))
            in_headers = False
        elif found[-1].spans[-1][1] == page.start:
            found[-1].spans[-1] = (found[-1].spans[-1][0], page.end)
        else:
            found[-1].spans.append((page.start, page.end))
        if in_headers := in_headers and page.granule <= 0:
            headers = (headers[0], page.end) if page.granule == 0 else headers
        due[page.serial], previous = page.number + 1, page
        if page.flags & _LAST:
            del due[page.serial]
    _close(found, due)
    return found


def _close(found: list[Part], due: dict[int, int]) -> None:
    if found and due:
        found[-1].cut_off = True


def pages(file: BinaryIO, position: int) -> Iterator[_Page]:
    size = size_of(file)
    while position + 27 <= size:
        head = read_at(file, position, 27 + 255)
        if head.startswith(b"OggS\0"):
            flags, granule, serial, number, checksum, n_segments = struct.unpack_from("<BqIIIB", head, 5)
            page = read_at(file, position, 27 + n_segments + sum(head[27 : 27 + n_segments]))
            if checksum_of(page[:22] + bytes(4) + page[26:]) == checksum:
                yield _Page(position, position + len(page), flags, granule, serial, number)
                position += len(page)
                continue
        ahead = read_at(file, position + 1, _SEARCH_BYTES + 3).find(b"OggS")
        position += 1 + (_SEARCH_BYTES if ahead < 0 else ahead)


def checksum_of(page: bytes) -> int:
    """Ogg's CRC is zlib's with the bits in the other order."""
    mirrored = zlib.crc32(page.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return int(f"{mirrored:032b}"[::-1], 2)
