"""Open a finished output with FFmpeg, as a player would, and hold it against what was meant to be in it."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, BinaryIO

from keras_rvae.media.decode_ffmpeg import is_cover, open_container, packets_of

_PADDING_SAMPLES = 4700  # Encoders add up to this much before and after the sound, and a last packet has no length.
_SLACK_SECONDS = 0.5  # The frames of a copied stream may be stored out of order.


@dataclass
class Track:
    """A picture or a sound in a file. What is None is not compared."""

    kind: str
    n_packets: int | None = 0
    first: float = float("inf")
    last: float = -float("inf")
    slack: float = _SLACK_SECONDS

    @classmethod
    def of_samples(cls, count: int, rate: int, *, is_padded: bool) -> "Track":
        return cls("audio", None, 0.0, count / rate, 0.002 + is_padded * _PADDING_SAMPLES / rate)

    @property
    def seconds(self) -> float:
        return max(0.0, self.last - self.first)

    def count(self, packet: Any) -> None:
        self.n_packets = (self.n_packets or 0) + 1
        if (stamp := packet.dts if packet.pts is None else packet.pts) is not None:
            tick = packet.time_base.numerator / packet.time_base.denominator
            length = (packet.duration or 0) if self.kind == "audio" else 0
            self.first, self.last = min(self.first, stamp * tick), max(self.last, (stamp + length) * tick)


def is_checked(stream: Any) -> bool:
    """Muxers add and merge the packets of subtitles and data as they see fit."""
    return stream.type in ("audio", "video") and not is_cover(stream)


def tracks_in(file: BinaryIO) -> dict[int, Track]:
    """The tracks by their indices. A movie's tables list its packets, so a long picture is not read again."""
    with ExitStack() as stack:
        container = open_container(file, stack)
        if is_movie := container.format.name.startswith("mov"):  # PyAV warns of this option in any other format.
            container = open_container(file, stack, ignore_editlist="1")
        streams = list(filter(is_checked, container.streams))
        tracks = {stream.index: Track(stream.type) for stream in streams}
        if is_movie:
            for stream in [stream for stream in streams if stream.type == "video" and len(stream.index_entries)]:
                entries, tick = stream.index_entries, float(stream.time_base)
                tracks[stream.index] = Track("video", len(entries), *(entries[at].timestamp * tick for at in (0, -1)))
                stream.discard = type(stream.discard).all
                streams.remove(stream)
        for packet in packets_of(container, *streams) if streams else ():
            if packet is not None:
                tracks[packet.stream.index].count(packet)
    return tracks


def verify(output: BinaryIO, meant: Sequence[Track]) -> None:
    """Raises ValueError, which names the difference."""
    try:
        found = [track for track in tracks_in(output).values() if track.n_packets]
    except ValueError:
        raise _fault("it does not open") from None
    meant = [track for track in meant if track.n_packets != 0]
    if [track.kind for track in found] != [track.kind for track in meant]:
        kinds = [", ".join(track.kind for track in tracks) or "nothing" for tracks in (found, meant)]
        raise _fault(f"it holds {kinds[0]} instead of {kinds[1]}")
    for actual, expected in zip(found, meant, strict=True):
        if expected.n_packets not in (None, actual.n_packets):
            raise _fault(f"its {actual.kind} has {actual.n_packets} packets instead of {expected.n_packets}")
        if abs(actual.seconds - expected.seconds) > expected.slack:
            raise _fault(f"its {actual.kind} lasts {actual.seconds:.2f} s instead of {expected.seconds:.2f} s")


def _fault(difference: str) -> ValueError:
    return ValueError(f"the output failed its check, and was not kept: {difference}. Try another format")
