"""The tags that FFmpeg would garble: it files ID3's comments and lyrics as custom text, and merges repeated fields."""

import io
import re
from typing import BinaryIO

import numpy as np

from keras_rvae.media.framing import ogg
from keras_rvae.media.framing.mpeg import after_id3
from keras_rvae.media.sources import read_at, size_of
from keras_rvae.media.stream import AudioStream
from keras_rvae.media.tags import Metadata, is_stale

_HEAD_BYTES = 1 << 22
_ID3_ENCODINGS = ("latin-1", "utf-16", "utf-16-be", "utf-8")


def id3_tag(stream: AudioStream, metadata: Metadata) -> bytes:
    """The frames of the source's own tag, or else those that FFmpeg puts in front of a moment of MP3."""
    source = None if stream.span else stream.file  # The chapters in its own tag have the times of the whole.
    if source is not None and (end := after_id3(source, 0)) and (tag := _rebuilt(read_at(source, 0, end), b"")):
        return tag
    from keras_rvae.media.mux import write_container

    prose = {name: text for name, text in metadata.tags.items() if re.match("(comment|lyrics)($|-)", name.lower())}
    rest = Metadata({k: v for k, v in metadata.tags.items() if k not in prose}, metadata.chapters, metadata.covers)
    moment = AudioStream(8000, 1, None, 0.0, iter([np.zeros((1, 1))]))
    write_container(mp3 := io.BytesIO(), moment, "mp3", "mp3", rest, extension="mp3", can_seek=True, with_id3=True)
    frames = b""
    for name, text in prose.items():
        language = found[1] if (found := re.search("-([a-z]{3})$", name)) else "eng"
        content = b"\3" + language.encode() + b"\0" + text.encode(errors="surrogateescape")
        kind = b"COMM" if name[0] in "cC" else b"USLT"
        frames += _truly_labelled(kind + _seven_bits(len(content)) + bytes(2) + content)
    return _rebuilt(mp3.getvalue()[: after_id3(mp3, 0)], frames)


def _rebuilt(tag: bytes, added: bytes) -> bytes:
    """The tag without its stale frames. It is empty unless the tag is a plain one of version 2.3 or 2.4."""
    if tag[3] not in (3, 4) or tag[5] or after_id3(io.BytesIO(tag), 0) != 10 + _number(tag[6:10], 7):
        return b""
    frames, position = [], 10
    while tag[position : position + 1].strip(b"\0"):
        end = position + 10 + _number(tag[position + 4 : position + 8], 7 if tag[3] == 4 else 8)
        if end > len(tag) or not (kind := tag[position : position + 4]).isalnum():
            return b""
        frame = tag[position:end]
        if not (kind in (b"TLEN", b"TSSE", b"RVA2", b"MLLT") or is_stale(_description(frame))):
            frames.append(_truly_labelled(frame))
        position = end
    body = b"".join(frames) + added + bytes(10)
    return tag[:6] + _seven_bits(len(body)) + body


def id3v1_tag(source: BinaryIO | None) -> bytes:
    """The 128 bytes at the end of an old MP3, which are often in a national encoding."""
    tag = read_at(source, max(0, size_of(source) - 128), 128) if source else b""
    return tag if tag.startswith(b"TAG") else b""


def _description(frame: bytes) -> str:
    """The name that a custom text or a comment gives itself."""
    if (start := {b"TXXX": 11, b"COMM": 14}.get(frame[:4])) is None or len(frame) < start:
        return ""
    return frame[start:].decode(_ID3_ENCODINGS[frame[10] % 4], "replace").partition("\0")[0]


def _truly_labelled(frame: bytes) -> bytes:
    """Bytes of an unknown encoding must not pass for UTF-8. Players show those labelled Latin-1 in their locale's."""
    is_text = frame.startswith((b"T", b"COMM", b"USLT")) and frame[9:11] == b"\0\3"
    is_foreign = is_text and frame[11:].decode(errors="ignore").encode() != frame[11:]
    return frame[:10] + b"\0" + frame[11:] if is_foreign else frame


def with_fields_apart(comments: dict[str, str], source: BinaryIO | None) -> tuple[dict[str, str], dict[bytes, bytes]]:
    """Vorbis comments in which each repeat of a field has a stand-in for its name, and the names to put back."""
    head = read_at(source, 0, _HEAD_BYTES) if source and any(";" in value for value in comments.values()) else b""
    apart, names = {}, dict[bytes, bytes]()
    for name, value in comments.items():
        is_merged = head.startswith((b"fLaC", b"OggS")) and f"={value}".encode(errors="surrogateescape") not in head
        first, *repeats = value.split(";") if is_merged and name.isascii() and len(name) > 2 else [value]
        apart[name] = first
        for repeat in repeats:
            stand_in = f"~{len(names):0{len(name) - 1}x}"
            apart[stand_in], names[f"\0{stand_in}=".encode()] = repeat, f"\0{name}=".encode()
    return apart, names


def put_names_back(output: BinaryIO, names: dict[bytes, bytes]) -> None:
    """Rename the stand-ins in the headers of a FLAC or an Ogg file. The names are as long, so nothing moves."""

    def renamed(text: bytes) -> bytes:
        for stand_in, name in names.items():
            text = text.replace(stand_in, name, 1)
        return text

    output.flush()
    if not (head := read_at(output, 0, _HEAD_BYTES)).startswith(b"OggS"):
        output.seek(0)
        output.write(renamed(head))
        return
    pages = [page for page in ogg.pages(output, 0) if page.granule <= 0 and page.end <= len(head)]
    starts = [page.start + 27 + head[page.start + 26] for page in pages]
    bodies = io.BytesIO(renamed(b"".join(head[start : page.end] for page, start in zip(pages, starts, strict=True))))
    for page, start in zip(pages, starts, strict=True):
        before, after = (
            head[page.start : page.start + 22],
            head[page.start + 26 : start] + bodies.read(page.end - start),
        )
        output.seek(page.start)
        output.write(before + ogg.checksum_of(before + bytes(4) + after).to_bytes(4, "little") + after)


def _number(digits: bytes, bits: int) -> int:
    return sum(digit << bits * place for place, digit in enumerate(reversed(digits)))


def _seven_bits(number: int) -> bytes:
    return bytes(number >> shift & 127 for shift in (21, 14, 7, 0))
