"""How long a FLAC file really is (RFC 9639). libsndfile stops at the stated length, which may be stale."""

import re
from typing import BinaryIO

from keras_rvae.media.sources import read_at, size_of

_TAIL_BYTES = 1 << 17


def ends_as_stated(file: BinaryIO) -> bool:
    """Whether the last frame's header puts its end at the stated number of samples."""
    info, start = read_at(file, 8, 18), max(0, size_of(file) - _TAIL_BYTES)
    block, stated = int.from_bytes(info[2:4]), int.from_bytes(info[13:]) & (1 << 36) - 1
    tail = read_at(file, start, _TAIL_BYTES)
    for found in reversed(list(re.finditer(rb"\xff[\xf8\xf9]", tail))):
        if (end := _frame_end(tail[found.start() : found.start() + 16], block)) is not None:
            return end == stated
    return False


def _frame_end(head: bytes, block: int) -> int | None:
    head = head.ljust(16, b"\0")
    size_code, rate_code = divmod(head[2], 16)
    ones = 8 - (head[4] ^ 0xFF).bit_length()  # The frame's number is coded as in UTF-8.
    if not size_code or ones in (1, 8):
        return None
    number, at = head[4] & 0x7F >> ones, 4 + max(1, ones)
    for byte in head[5:at]:
        number = number << 6 | byte & 0x3F
    extra = {6: 1, 7: 2}.get(size_code, 0)
    size = 192 if size_code == 1 else 144 << size_code if size_code < 6 else 1 << size_code
    size = int.from_bytes(head[at : at + extra]) + 1 if extra else size
    checksum = 0
    for byte in head[: at + extra + {12: 1, 13: 2, 14: 2}.get(rate_code, 0) + 1]:
        checksum ^= byte
        for _ in range(8):
            checksum = (checksum << 1 ^ 7 * (checksum >> 7)) & 0xFF
    return None if checksum else (number if head[1] & 1 else number * block) + size
