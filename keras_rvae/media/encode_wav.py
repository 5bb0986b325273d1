"""Write WAV and RF64, to a file or a pipe, with the channel mask and the source's other chunks."""

import io
import struct
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from math import inf
from typing import BinaryIO

import numpy as np
import soundfile

from keras_rvae.media import layouts, riff
from keras_rvae.media.quantize import limited, nearest_subtypes, quantized
from keras_rvae.media.sources import read_at
from keras_rvae.media.stream import AudioStream, Layout
from keras_rvae.media.tags import metadata_of

_UNKNOWN = 0xFFFFFFFF
_TIME_REFERENCE = slice(338, 346)  # in the broadcast extension
_SURELY_SMALL_BYTES = 2**28
_FORMAT_GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")
_INFO = {
    **{"title": b"INAM", "artist": b"IART", "album": b"IPRD", "date": b"ICRD", "genre": b"IGNR", "track": b"IPRT"},
    **{"comment": b"ICMT", "copyright": b"ICOP", "language": b"ILNG", "encoded_by": b"ITCH", "timecode": b"ISMP"},
}


def write_wav(output: BinaryIO, stream: AudioStream, *, rf64: bool, can_seek: bool) -> None:
    """In a pipe the lengths say "unknown", and each chunk is flushed."""
    subtype = next(name for name in nearest_subtypes(stream.subtype) if name in riff.ENCODINGS)
    layout = stream.layout and layouts.in_mask_order(stream.layout)
    order = layouts.order(stream.layout, layout) if stream.layout and layout and layout != stream.layout else None
    frame_bytes = stream.channels * riff.ENCODINGS[subtype][1] // 8
    chunks = _chunk(b"fmt ", _format(stream, subtype, layout)) + _joined(_extras(stream))
    # Room for RF64's long lengths, unless the audio is known to be short.
    roomy = can_seek and (rf64 or not 0 < stream.seconds * stream.rate * frame_bytes < _SURELY_SMALL_BYTES)
    start, n_bytes = output.tell() if can_seek else 0, 0
    output.write(_header(chunks, None, frame_bytes, roomy, rf64=False))
    for chunk in limited(stream.chunks, subtype, stream.rate, promptly=stream.is_live):
        n_bytes += output.write(_encoded(quantized(chunk if order is None else chunk[order], subtype), subtype))
        if not can_seek:
            output.flush()
    if can_seek:
        output.write(bytes(n_bytes % 2))
        end = output.tell()
        if (is_long := end - start >= _UNKNOWN - 2**16) and not roomy:
            raise ValueError("the audio is far longer than it states, and passes the 4 GiB of WAV: use rf64 or flac")
        output.seek(start)
        output.write(_header(chunks, n_bytes, frame_bytes, roomy, rf64=rf64 or is_long))
        output.seek(end)


def _header(chunks: bytes, n_bytes: int | None, frame_bytes: int, roomy: bool, *, rf64: bool) -> bytes:
    length = n_bytes or 0
    total = 12 + 36 * roomy + len(chunks) + length + length % 2
    if roomy:
        lengths = struct.pack("<QQQI", total, length, length // frame_bytes, 0)
        chunks = (_chunk(b"ds64", lengths) if rf64 else _chunk(b"JUNK", bytes(len(lengths)))) + chunks
    if rf64 or n_bytes is None:
        total = length = _UNKNOWN
    return (
        struct.pack("<4sI4s", b"RF64" if rf64 else b"RIFF", total, b"WAVE")
        + chunks
        + struct.pack("<4sI", b"data", length)
    )


def _format(stream: AudioStream, subtype: str, layout: Layout | None) -> bytes:
    tag, bits = riff.ENCODINGS[subtype]
    align = stream.channels * bits // 8
    fields = struct.pack("<HIIHH", stream.channels, stream.rate, stream.rate * align, align, bits)
    if layout is None or (stream.channels <= 2 and layout == layouts.USUAL[stream.channels]):
        return struct.pack("<H", tag) + fields + (b"" if tag == 1 else bytes(2))
    extension = struct.pack("<HHIH", 22, bits, layouts.mask_of(layout), tag) + _FORMAT_GUID_TAIL
    return struct.pack("<H", riff.EXTENSIBLE) + fields + extension


def _extras(stream: AudioStream) -> list[tuple[bytes, bytes]]:
    if stream.file is not None and riff.is_wav(read_at(stream.file, 0, 12)):
        header, chunks = riff.read_header(stream.file), riff.extra_chunks(stream.file)
        is_moved = header is not None and (stream.span or header.rate != stream.rate)
        return list(_moved(chunks, header.rate, stream)) if header and is_moved else chunks
    with ExitStack() as stack:
        metadata = metadata_of(stream.file, stack, stream)
        tags, extras = {name.lower(): value for name, value in metadata.tags.items()}, []
        if metadata.covers or metadata.chapters or tags.keys() - {*_INFO, "creation_time", "time_reference"}:
            from keras_rvae.media.native_tags import id3_tag

            extras.append((b"id3 ", id3_tag(stream, metadata)))
    info = _joined(
        (code, tags[name].encode(errors="surrogateescape") + b"\0") for name, code in _INFO.items() if name in tags
    )
    extras += [(b"LIST", b"INFO" + info)] if info else []
    if (samples := tags.get("time_reference", "")).isdecimal() and int(samples) < 2**64:
        extras.append((b"bext", struct.pack("<338xQH254x", int(samples), 1)))
    return extras


def _moved(chunks: list[tuple[bytes, bytes]], rate: int, stream: AudioStream) -> Iterator[tuple[bytes, bytes]]:
    """The chunks of a file at that `rate`, with their places in samples set for the stream's span and rate."""
    start, end = stream.span or (0, inf)
    for name, content in chunks:
        if name == b"bext" and len(content) >= _TIME_REFERENCE.stop:
            samples = round((int.from_bytes(content[_TIME_REFERENCE], "little") / rate + start) * stream.rate) % 2**64
            yield (
                name,
                content[: _TIME_REFERENCE.start] + samples.to_bytes(8, "little") + content[_TIME_REFERENCE.stop :],
            )
        elif name == b"cue ":
            cues = np.frombuffer(content[4:][: (len(content) - 4) // 24 * 24], "<u4").reshape(-1, 6)
            cues = cues[(cues[:, 5] >= start * rate) & (cues[:, 5] <= end * rate)]
            cues[:, [1, 5]] = np.rint((cues[:, 5:] / rate - start) * stream.rate)
            yield name, struct.pack("<I", len(cues)) + cues.tobytes()
        elif name in (b"smpl", b"iXML", b"plst") or (
            name == b"LIST" and b"ltxt" in content[: 2**16] and rate != stream.rate
        ):
            stream.notices.remarks.append(f"its {name.decode()} chunk counts the old samples, and was left out")
        else:
            yield name, content


def _encoded(samples: np.ndarray, subtype: str) -> bytes:
    if subtype in ("PCM_16", "PCM_32", "FLOAT", "DOUBLE"):
        return samples.astype(samples.dtype.newbyteorder("<"), copy=False).tobytes()
    soundfile.write(raw := io.BytesIO(), samples, 8000, subtype, "LITTLE", "RAW")
    return raw.getvalue()


def _chunk(name: bytes, content: bytes) -> bytes:
    return struct.pack("<4sI", name, len(content)) + content + bytes(len(content) % 2)


def _joined(chunks: Iterable[tuple[bytes, bytes]]) -> bytes:
    return b"".join(_chunk(*chunk) for chunk in chunks)
