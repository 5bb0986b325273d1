"""A stretch of a file that can be decoded by itself."""

from dataclasses import dataclass

from keras_rvae.media.sources import Span


@dataclass
class Part:
    spans: list[Span]
    demuxer: str | None = None  # FFmpeg's, where only FFmpeg can be trusted with it
    follows_damage: bool = False  # it goes on with the part before it, and is not a new recording
    lost_seconds: float | None = None  # in that damage, where time stamps do not tell
    cut_off: bool = False
