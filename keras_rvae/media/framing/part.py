"""A stretch of a file that can be decoded by itself."""

from dataclasses import dataclass

from keras_rvae.media.sources import Span


@dataclass
class Part:
    spans: list[Span]
    demuxer: str | None = None  # FFmpeg's, where only FFmpeg can be trusted with it
    follows_damage: bool = False  # It continues the part before it, and is not a new recording.
    lost_seconds: float | None = None  # the length of that damage, where no time stamp tells it
    cut_off: bool = False
