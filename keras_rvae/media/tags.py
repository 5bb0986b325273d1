"""What surrounds the sound of a recording: tags, chapters and cover art, by FFmpeg's names."""

import base64
import struct
from contextlib import ExitStack
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from keras_rvae.media import riff
from keras_rvae.media.sources import read_at
from keras_rvae.media.stream import AudioStream

# These describe the old encoding or the old loudness, and would be wrong of the new.
_STALE = (
    *("encoder", "major_brand", "minor_version", "compatible_brands", "duration", "bps", "number_of_", "_statistics"),
    *("itunsmpb", "itunnorm", "replaygain_", "r128_", "waveformatextensible", "vendor_id", "tlen", "id3v2_priv"),
)
_TECHNICAL = ("handler_name", "sample_", "channel_count", "database_")
_MIME_TYPES = {"mjpeg": "image/jpeg", "png": "image/png", "gif": "image/gif", "bmp": "image/bmp", "webp": "image/webp"}
_FRONT_COVER = 3


class Cover(NamedTuple):
    stream: Any
    image: bytes

    @property
    def mime_type(self) -> str:
        return _MIME_TYPES.get(self.stream.codec_context.codec.canonical_name, "image/")


@dataclass
class Surroundings:
    tags: dict[str, str] = field(default_factory=dict)
    chapters: list[Any] = field(default_factory=list)
    covers: list[Cover] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.tags or self.chapters or self.covers)

    def as_comments(self, *, with_covers: bool) -> dict[str, str]:
        """For FLAC and Ogg, which keep everything in their tags."""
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


def lasting(tags: dict[str, str]) -> dict[str, str]:
    return {name: value for name, value in tags.items() if not name.lower().startswith(_STALE)}


def surroundings_of(stream: AudioStream, stack: ExitStack) -> Surroundings:
    if stream.file is None or (riff.is_wav(read_at(stream.file, 0, 12)) and not riff.extra_chunks(stream.file)):
        return Surroundings()
    from keras_rvae.media.decode_ffmpeg import is_cover, main_track, open_container, packets_of

    try:
        container = open_container(stream.file, stack)
        track = main_track(container)
    except ValueError:
        return Surroundings()
    tags = lasting(container.metadata | (track.metadata if container.format.name == "ogg" else {}))
    if container.format.name.startswith("matroska"):
        tags = {name.lower(): value for name, value in tags.items()}
    tags = {name: value for name, value in tags.items() if value and not name.startswith(_TECHNICAL)}
    covers = []
    if pictures := [picture for picture in container.streams.video if is_cover(picture) and picture.codec_context]:
        # They come before any sound.
        for _, packet in zip(pictures, packets_of(container, *pictures), strict=False):
            covers += [Cover(packet.stream, bytes(packet))] if packet is not None else []
    chapters = [_from_origin(chapter, stream.origin) for chapter in container.chapters() if chapter["time_base"]]
    return Surroundings(tags, chapters, covers)


def _from_origin(chapter: Any, origin: float) -> Any:
    """An MP3's origin is its encoder's delay, which its chapters do not count."""
    shift = round(Fraction(origin) / chapter["time_base"]) if origin > 0.2 else 0
    return chapter | {edge: max(0, chapter[edge] - shift) for edge in ("start", "end")}
