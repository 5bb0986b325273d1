"""The metadata of a recording: tags, chapters and cover art, by FFmpeg's names."""

import base64
import re
import struct
from contextlib import ExitStack
from dataclasses import dataclass, field
from fractions import Fraction
from math import inf
from typing import Any, BinaryIO, NamedTuple

from keras_rvae.media import riff
from keras_rvae.media.sources import read_at
from keras_rvae.media.stream import AudioStream

# These describe the old encoding or the old loudness, and would be wrong of the new.
_STALE = re.compile(
    "(encoder|encoder_options|major_brand|minor_version|compatible_brands|duration|bps|number_of_(frames|bytes)"
    "|itunsmpb|itunnorm|vendor_id|tlen)(-[a-z]{2,3})?|(_statistics|replaygain_|r128_|waveformatextensible|id3v2_priv).*"
)
_TECHNICAL = ("handler_name", "sample_", "channel_count", "database_")
_WITH_ID3 = ("mp3", "aac", "aiff", "wav")
_REWRITTEN = ("creation_time", "language", "timecode")
_MIME_TYPES = {"mjpeg": "image/jpeg", "png": "image/png", "gif": "image/gif", "bmp": "image/bmp", "webp": "image/webp"}
_FRONT_COVER = 3


class Cover(NamedTuple):
    stream: Any
    image: bytes

    @property
    def mime_type(self) -> str:
        return _MIME_TYPES.get(self.stream.codec_context.codec.canonical_name, "image/")


@dataclass
class Metadata:
    tags: dict[str, str] = field(default_factory=dict)
    chapters: list[Any] = field(default_factory=list)
    covers: list[Cover] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.tags or self.chapters or self.covers)

    def as_comments(self, *, with_covers: bool) -> dict[str, str]:
        """The metadata as Vorbis comments, for FLAC and Ogg, which keep everything in their tags."""
        comments = dict(self.tags)
        for number, chapter in enumerate(self.chapters):
            minutes, seconds = divmod(round(float(chapter["start"] * chapter["time_base"]), 3), 60)
            comments[f"CHAPTER{number:03}"] = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
            comments[f"CHAPTER{number:03}NAME"] = chapter["metadata"].get("title", "")
        if with_covers and self.covers:
            cover = self.covers[0]
            kind, picture = cover.mime_type.encode(), cover.stream.codec_context
            sizes = struct.pack(">6I", 0, picture.width, picture.height, 24, 0, len(cover.image))
            block = struct.pack(">II", _FRONT_COVER, len(kind)) + kind + sizes + cover.image
            comments["METADATA_BLOCK_PICTURE"] = base64.b64encode(block).decode()
        return comments


def is_stale(name: str) -> bool:
    return bool(_STALE.fullmatch(name.lower()))


def lasting(tags: dict[str, str]) -> dict[str, str]:
    """Text in an encoding other than UTF-8 keeps its bytes, as surrogates: no guess can then garble it."""
    return {name: value for name, value in tags.items() if not is_stale(name)}


def losses(before: Metadata, after: Metadata) -> list[str]:
    """What the output turned out not to hold. Formats rename tags and rewrite dates, so only texts are compared."""
    kept = ";".join(after.tags.values())
    kept += kept.encode("latin-1", "replace").decode(errors="surrogateescape")  # ID3 labels unknown text as Latin-1.
    names = [
        name
        for name, value in before.tags.items()
        if name.lower() not in _REWRITTEN and not name.lower().startswith("chapter") and value.strip() not in kept
    ]
    lost = [f"the tag{'s' * (len(names) > 1)} {', '.join(names)}"] if names else []
    return lost + [kind for kind in ("chapters", "covers") if len(getattr(after, kind)) < len(getattr(before, kind))]


def metadata_of(file: BinaryIO | None, stack: ExitStack, like: AudioStream | None = None) -> Metadata:
    """Its times are those of the stream `like`, which may be a part of the file, at another rate."""
    if file is None or (riff.is_wav(read_at(file, 0, 12)) and not riff.extra_chunks(file)):
        return Metadata()
    from keras_rvae.media.decode_ffmpeg import is_cover, main_track, open_container, packets_of

    try:
        container = open_container(file, stack)
        track = main_track(container)
    except ValueError:
        return Metadata()
    tags = container.metadata | (track.metadata if container.format.name == "ogg" else {})
    tags = lasting(_plainly_named(tags) if container.format.name in _WITH_ID3 else tags)
    if container.format.name.startswith("matroska"):
        tags = {name.lower(): value for name, value in tags.items()}
    tags = {name: value for name, value in tags.items() if value and not name.startswith(_TECHNICAL)}
    covers = []
    if pictures := [picture for picture in container.streams.video if is_cover(picture) and picture.codec_context]:
        # They come before any sound.
        for _, packet in zip(pictures, packets_of(container, *pictures), strict=False):
            covers += [Cover(packet.stream, bytes(packet))] if packet is not None else []
    # An MP3's origin is its encoder's delay, which its chapters do not count.
    origin, (start, end) = like.origin if like and like.origin > 0.2 else 0, (like and like.span) or (0, inf)
    chapters = [_within(x, origin + start, origin + end) for x in container.chapters() if x["time_base"]]
    if like and like.span:
        chapters = [chapter for chapter in chapters if chapter["end"] > chapter["start"]]
        tags = {name: value for name, value in tags.items() if name.lower() != "timecode"}
    if like and (samples := tags.get("time_reference", "")).isdecimal() and (rate := track.codec_context.sample_rate):
        tags["time_reference"] = str(round((Fraction(int(samples), rate) + Fraction(start)) * like.rate))
    return Metadata(tags, chapters, covers)


def _plainly_named(tags: dict[str, str]) -> dict[str, str]:
    """Newer FFmpeg names an ID3 comment "comment-DESCRIPTION-LANGUAGE", which no other format knows."""
    plain: dict[str, str] = {}
    for name, value in tags.items():
        found = re.fullmatch("comment(?:-(.+?))??(?:-[a-zA-Z]{3})?", name)
        short = (found[1] or "comment") if found else name
        plain[name if short in tags or short in plain else short] = value
    return plain


def _within(chapter: Any, start: float, end: float) -> Any:
    tick = chapter["time_base"]
    edges = {edge: round((min(max(chapter[edge] * tick, start), end) - start) / tick) for edge in ("start", "end")}
    return chapter | {"metadata": lasting(chapter["metadata"])} | edges
