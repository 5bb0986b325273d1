"""Put decoded pieces on one time line, at one rate and in one order of channels."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby, islice
from math import inf
from typing import NamedTuple

import numpy as np
import soxr

from keras_rvae.media import layouts
from keras_rvae.media.stream import AudioStream, Layout
from keras_rvae.signal.limits import check_channels, check_rate

_LOOK_AHEAD = 6  # This many pieces must agree before a time stamp is believed.
_JITTER_SECONDS = 0.0015  # Matroska rounds to milliseconds
_HEARD_GAP_SECONDS = 0.01
_LEAD_IN_SECONDS = 0.4  # A fragmented MP4 stretches its first packet over the picture's delay.
_LONGEST_PACKET_SECONDS = 0.1
_LONGEST_OVERLAP_SECONDS = 0.5
_LONGEST_GAP_SECONDS = 3600
_MOST_SILENCE_SECONDS = 6 * 3600
_MOST_PACKETS_IN_A_PAGE = 255
_SILENCE_SAMPLES = 65_536


class Piece(NamedTuple):
    samples: np.ndarray  # (channels, samples)
    rate: int
    layout: Layout | None = None
    time: float | None = None  # its time on the container's clock, or None if it simply follows the piece before


class Damage(NamedTuple):
    what: str
    lost_seconds: float = 0.0  # the length of the loss, where no time stamp will tell it


class NewClock(NamedTuple):
    """A recording starts here, and its clock reads `origin`."""

    origin: float


Event = Piece | Damage | NewClock


def on_the_timeline(events: Iterable[Event], stream: AudioStream) -> Iterator[np.ndarray]:
    """The chunks of `stream`. Gaps become silence, and damage goes into its findings."""
    for (rate, _), pieces in groupby(_Clock(stream).placed(events), lambda piece: (piece.rate, len(piece.samples))):
        chunks = (_in_channels_of(stream, piece) for piece in pieces)
        yield from chunks if rate == stream.rate else resampled(chunks, rate, stream.rate, stream.channels)


def passed_over(count: int, rate: int, channels: int) -> Piece:
    """It stands for samples before the wanted range, which were not decoded. It takes no memory."""
    return Piece(np.broadcast_to(0.0, (channels, max(0, count))), rate)


def within(chunks: Iterable[np.ndarray], stream: AudioStream) -> Iterator[np.ndarray]:
    """The samples of the stream's `span`. Damage before that is none of the user's concern."""
    (start, end), position = stream.span or (0, inf), 0
    first, last = round(start * stream.rate), end if end == inf else round(end * stream.rate)
    for chunk in chunks:
        if position + chunk.shape[1] <= first:
            stream.notices.forget_damage_before(start)
        else:
            yield chunk[:, max(0, first - position) : int(min(last - position, chunk.shape[1]))]
        if (position := position + chunk.shape[1]) >= last:
            return
    if first and position <= first:
        raise ValueError(f"it ends before the start of the range, at {start:g} s")


def as_channels(parts: list[tuple[AudioStream, Iterator[Event]]]) -> tuple[AudioStream, Iterator[Event]]:
    """Mono tracks on one clock as one recording, which lasts as long as the longest."""
    first, origin = parts[0][0], min(stream.origin for stream, _ in parts)
    tracks = [on_the_timeline(chain([NewClock(origin)], events), first) for _, events in parts]

    def pieces() -> Iterator[Event]:
        held = [np.zeros(0)] * len(tracks)
        while True:
            for number, track in enumerate(tracks):
                while not len(held[number]) and (chunk := next(track, None)) is not None:
                    held[number] = chunk[0]
            if not (count := min(filter(None, map(len, held)), default=0)):
                return
            yield Piece(np.stack([row[:count] if len(row) else np.zeros(count) for row in held]), first.rate)
            held = [row[count:] for row in held]

    bit_rate = first.bit_rate and first.bit_rate * len(parts)
    return replace(first, channels=len(parts), layout=None, origin=origin, bit_rate=bit_rate), pieces()


def stamped_backwards(events: Iterator[Event]) -> Iterator[Event]:
    """FFmpeg 9 puts the first Ogg page after a hole at 0, so that page goes by the stamp of the next."""
    first = list(islice(events, _MOST_PACKETS_IN_A_PAGE + 1))
    time = None
    for index in reversed(range(len(first))):
        if isinstance(piece := first[index], Piece):
            time = piece.time if time is None else time - piece.samples.shape[1] / piece.rate
            first[index] = piece._replace(time=time)
    return chain(first, events)


def resampled(chunks: Iterable[np.ndarray], rate: int, new_rate: int, channels: int) -> Iterator[np.ndarray]:
    resampler = soxr.ResampleStream(rate, new_rate, channels, "float64")
    for chunk in chunks:
        for at in range(0, chunk.shape[1], _SILENCE_SAMPLES):
            yield resampler.resample_chunk(np.ascontiguousarray(chunk[:, at : at + _SILENCE_SAMPLES].T, float)).T
    yield resampler.resample_chunk(np.zeros((0, channels)), last=True).T


class _Clock:
    def __init__(self, stream: AudioStream) -> None:
        self._notices = stream.notices
        self._shape = Piece(np.zeros((stream.channels, 0)), stream.rate, stream.layout)
        self._now = self._offset = self._drift = self._silent_seconds = 0.0
        self._at_start = True

    def placed(self, events: Iterable[Event]) -> Iterator[Piece]:
        source, ahead = iter(events), deque[Event]()
        while ahead or (first := next(source, None)) is not None:
            event = ahead.popleft() if ahead else first
            if isinstance(event, NewClock):
                self._offset, self._drift, self._at_start = self._now - event.origin, 0.0, True
            elif isinstance(event, Damage):
                self._notices.note_damage(self._now, event.what)
                yield from self._silence(event.lost_seconds)
            elif event is not None:
                check_rate(event.rate)
                check_channels(len(event.samples))
                self._shape = event
                drift = 0.0 if event.time is None else event.time + self._offset - self._now
                if abs(drift) > _JITTER_SECONDS or (self._at_start and drift):
                    ahead.extend(islice(source, max(0, _LOOK_AHEAD - len(ahead))))
                    event = yield from self._corrected(event, self._lasting(drift, event, ahead))
                else:
                    self._drift = drift
                self._now += event.samples.shape[1] / event.rate
                self._at_start = False
                yield event

    def _lasting(self, drift: float, piece: Piece, ahead: Iterable[Event]) -> float:
        """The part of `drift` that the next pieces share. A stamp that is off by itself is only jitter."""
        drifts, now = [drift], self._now + piece.samples.shape[1] / piece.rate
        for event in ahead:
            if not isinstance(event, Piece) or event.time is None:
                break
            drifts.append(event.time + self._offset - now)
            now += event.samples.shape[1] / event.rate
        return 0.0 if min(drifts) < 0 < max(drifts) else min(drifts, key=abs)

    def _corrected(self, piece: Piece, drift: float) -> Generator[Piece, None, Piece]:
        samples, step, self._drift = piece.samples, drift - self._drift, drift
        if abs(drift) <= _JITTER_SECONDS:
            return piece
        if abs(step) < _JITTER_SECONDS and not self._at_start and abs(drift) < _HEARD_GAP_SECONDS:
            # Two clocks creep apart. One sample more or less is not heard.
            return piece._replace(samples=np.c_[samples[:, :1], samples] if drift > 0 else samples[:, 1:])
        self._drift = 0.0
        if drift < -_LONGEST_OVERLAP_SECONDS:  # The clock starts again, as in a joined broadcast.
            self._offset -= drift
        elif drift < 0:
            return piece._replace(samples=samples[:, round(-drift * piece.rate) :])
        elif drift > min(_LONGEST_GAP_SECONDS, _MOST_SILENCE_SECONDS - self._silent_seconds):
            self._notices.note_damage(self._now, f"a jump of {drift:.0f} s in the time stamps, closed up,")
            self._offset -= drift
        else:
            # Less than a packet is no loss: an edit list's cuts are followed to the packet.
            is_loss = drift > max(_HEARD_GAP_SECONDS, min(0.9 * samples.shape[1] / piece.rate, _LONGEST_PACKET_SECONDS))
            if is_loss and not self._at_start and self._now + drift > _LEAD_IN_SECONDS:
                self._notices.note_damage(self._now, f"a gap of {drift:.2f} s, left silent,")
            yield from self._silence(drift)
        return piece

    def _silence(self, seconds: float) -> Iterator[Piece]:
        count, shape = round(seconds * self._shape.rate), self._shape
        self._now += count / shape.rate
        self._silent_seconds += seconds
        for start in range(0, count, _SILENCE_SAMPLES):
            yield shape._replace(samples=np.zeros((len(shape.samples), min(_SILENCE_SAMPLES, count - start))))


def _in_channels_of(stream: AudioStream, piece: Piece) -> np.ndarray:
    samples = piece.samples
    if len(samples) == stream.channels:
        if piece.layout == stream.layout or not (piece.layout and stream.layout):
            return samples
        return samples[layouts.order(piece.layout, stream.layout) or slice(None)]
    # Each channel goes to its speaker, and one that has none there to all of them.
    ours = stream.layout or layouts.USUAL.get(stream.channels, ())
    mixing = np.ones((stream.channels, len(samples)))
    for channel, name in enumerate(piece.layout or layouts.USUAL.get(len(samples), ())):
        if name in ours:
            mixing[:, channel] = np.array(ours) == name
    return mixing / np.maximum(mixing.sum(axis=1, keepdims=True), 1) @ samples
