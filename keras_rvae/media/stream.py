"""An open recording, and what reading it brought to light."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np

StrPath = str | os.PathLike[str]
Layout = tuple[str, ...]
"""Each channel's speaker, by FFmpeg's names."""

DAMAGED = "damaged"

_MOST_TIMES = 5


@dataclass
class Notices:
    """What the user is to be warned of. It grows while the recording is read and written."""

    damage: list[tuple[float, str]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    n_damaged: int = 0
    _last: float = -np.inf

    def note_damage(self, seconds: float, what: str) -> None:
        """Damage that follows on the last counts as the same."""
        if seconds > self._last + 0.25:
            self.n_damaged += 1
            if len(self.damage) < _MOST_TIMES:
                self.damage.append((seconds, what))
        self._last = seconds

    def forget_damage_before(self, seconds: float) -> None:
        if self.n_damaged and self._last < seconds:
            self.damage, self.n_damaged = [], 0

    def message(self) -> str:
        places = [f"{what} at {seconds:.2f} s" for seconds, what in self.damage]
        if more := self.n_damaged - len(self.damage):
            places.append(f"and in {more} more places")
        return "; ".join([*([f"{DAMAGED}: {', '.join(places)}"] if places else []), *self.remarks])


@dataclass
class AudioStream:
    """`chunks` yields finite float arrays shaped (channels, samples)."""

    rate: int
    channels: int
    subtype: str | None  # libsndfile's name for the sample format, if it has one
    seconds: float  # the length that the header claims, or 0
    chunks: Iterator[np.ndarray]
    layout: Layout | None = None
    codec: str | None = None  # FFmpeg's name, for a compressed recording
    bit_rate: int | None = None  # Only a lossy recording has one.
    origin: float = 0.0  # the first sample's time on the container's clock
    span: tuple[float, float] | None = None  # the start and the end of what is read, in seconds, unless all is
    file: BinaryIO | None = None  # where tags and pictures are to be found, unless it is a pipe
    extension: str = ""  # the extension of its name
    joined: bool = False  # It is several files, end to end.
    tracks: tuple[int, ...] = ()  # the container's tracks that it comes from: one, or one for each channel
    is_live: bool = False  # Someone is listening, so no sample may be held back.
    findings: dict[str, Any] = field(default_factory=dict)  # A filter has filled them in once the chunks end.
    notices: Notices = field(default_factory=Notices)
