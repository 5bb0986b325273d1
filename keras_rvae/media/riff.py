"""The chunks of a WAV file. libsndfile trusts their lengths, and its Python binding hides the rest."""

import io
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import soundfile

from keras_rvae.media import layouts
from keras_rvae.media.sources import Pipe, blocks_of, read_at, size_of
from keras_rvae.media.stream import Layout

# The format tag and the bits of each sample format.
ENCODINGS = {
    "PCM_U8": (1, 8),
    "PCM_16": (1, 16),
    "PCM_24": (1, 24),
    "PCM_32": (1, 32),
    "FLOAT": (3, 32),
    "DOUBLE": (3, 64),
    "ALAW": (6, 8),
    "ULAW": (7, 8),
}
EXTENSIBLE = 0xFFFE

_MOST_CHUNKS = 1000
_LARGEST_EXTRA = 1 << 24
# What describes the old samples, or only fills space.
_NOT_CARRIED = (b"fmt ", b"data", b"fact", b"ds64", b"PEAK", b"levl", b"MD5 ", b"JUNK", b"junk", b"PAD ", b"FLLR")


@dataclass(frozen=True)
class Header:
    rate: int
    channels: int
    subtype: str | None  # None if it is compressed
    layout: Layout | None
    start: int  # where the samples start
    length: int | None  # the declared bytes, or None for the placeholder that a writer to a pipe leaves
    endian: str = "LITTLE"

    @property
    def frame_bytes(self) -> int:
        return self.channels * ENCODINGS[self.subtype or "PCM_U8"][1] // 8


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def read_header(source: BinaryIO | Pipe) -> Header | None:
    """None if the chunks make no sense. A pipe is only peeked at."""

    def at(position: int, size: int) -> bytes:
        if isinstance(source, Pipe):
            return source.peek(position + size)[position:] if position < _LARGEST_EXTRA else b""
        return read_at(source, position, size)

    position, form, long_length = 12, b"", None
    for _ in range(_MOST_CHUNKS):
        if len(head := at(position, 8)) < 8:
            break
        name, length = struct.unpack("<4sI", head)
        if name == b"fmt ":
            form = at(position + 8, min(length, 40))
        elif name == b"ds64":
            long_length = int.from_bytes(at(position + 16, 8), "little")
        elif name == b"data" and len(form) >= 16:
            tag, channels, rate, _, align, bits = struct.unpack_from("<HHIIHH", form)
            mask, tag = struct.unpack_from("<IH", form, 20) if tag == EXTENSIBLE and len(form) >= 26 else (0, tag)
            subtype = {value: key for key, value in ENCODINGS.items()}.get((tag, bits))
            unknown = length == 0 or 0x7FFF0000 <= length <= 0x80000000 or length >= 0xFFFF0000
            declared = long_length or (None if unknown else length)
            subtype = subtype if align == channels * bits // 8 else None
            return Header(rate, channels, subtype, layouts.from_mask(mask, channels), position + 8, declared)
        position += 8 + length + length % 2
    return None


def end_of_samples(wav: BinaryIO, header: Header) -> int:
    """The declared end if other chunks, a tag or padding follow it, and else the file's."""
    size = size_of(wav)
    if header.length is None or (end := header.start + header.length) >= size:
        return size
    # Not every writer pads an odd length.
    if end + 9 > size or any(_starts_chunk(wav, at, size) for at in (end, end + header.length % 2)):
        return end
    return size if any(block.strip(b"\0") for block in blocks_of(wav, end, size)) else end


def extra_chunks(wav: BinaryIO) -> list[tuple[bytes, bytes]]:
    """Tags, markers, the broadcast extension and the like."""
    chunks, position, size, header = [], 12, size_of(wav), read_header(wav)
    room = _LARGEST_EXTRA
    for _ in range(_MOST_CHUNKS):
        if header is None or position + 8 > size:
            break
        name, length = struct.unpack("<4sI", read_at(wav, position, 8))
        if name == b"data":
            length = end_of_samples(wav, header) - header.start
        elif not _starts_chunk(wav, position, size) or name in (b"RIFF", b"RF64") or position + 8 + length > size:
            break
        elif name not in _NOT_CARRIED and length <= room:
            chunks.append((name, read_at(wav, position + 8, length)))
            room -= length
        position += 8 + length + length % 2
    return chunks


def decoded(blocks: Iterable[bytes], header: Header) -> Iterator[np.ndarray]:
    """Blocks of bytes, cut anywhere, as (channels, samples)."""
    rest = b""
    for block in blocks:
        rest += block
        if whole := len(rest) - len(rest) % header.frame_bytes:
            raw = {"samplerate": header.rate, "channels": header.channels, "subtype": header.subtype}
            yield soundfile.read(io.BytesIO(rest[:whole]), format="RAW", endian=header.endian, always_2d=True, **raw)[
                0
            ].T
            rest = rest[whole:]


def _starts_chunk(wav: BinaryIO, position: int, size: int) -> bool:
    name, length = struct.unpack("<4sI", read_at(wav, position, 8))
    is_tag = name.startswith((b"ID3", b"TAG", b"APET", b"LIST", b"RIFF", b"RF64"))
    return is_tag or (all(32 <= letter < 127 for letter in name) and position + 8 + length <= size + 1)
