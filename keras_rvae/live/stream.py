"""Run the live graph on samples, (channels, samples), that come in any number at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from keras_rvae.guide.config import GuideSnapshot
from keras_rvae.live.graph import Plan, session_for
from keras_rvae.media.stream import AudioStream
from keras_rvae.signal.limits import joint_count
from keras_rvae.signal.masks import check_finite, limit_attenuation

_RANGE_OCTAVES = 30  # Within this range around a stream's first level, its powers fit in float32.
_BATCH_STREAMS = 12  # More at once would overflow the processor's cache.
_OUTPUTS = ["speech", "next_state", "speech_presence"]


@dataclass(frozen=True)
class LiveEnhancement:
    """Plain data, which can be sent to a worker."""

    guide: GuideSnapshot
    dereverb: float
    max_attenuation_db: float | None
    channels: str

    def filtered(self, audio: AudioStream) -> AudioStream:
        stream = Stream(self, audio.rate, audio.channels, audio.notices.remarks, is_recording=True)

        def chunks() -> Iterator[np.ndarray]:
            yield from (np.concatenate(hops, axis=1, dtype=float) for hops in map(stream.push, audio.chunks) if hops)
            yield stream.end()

        return replace(audio, chunks=chunks(), is_live=True)


class Stream:
    """In the end it has given as many samples as it took, with no delay. `advance` runs it, alone or with others."""

    def __init__(
        self, settings: LiveEnhancement, rate: int, n_channels: int, notices: list[str], *, is_recording: bool
    ) -> None:
        size = joint_count(settings.channels, n_channels, notices, is_recording=is_recording)
        self.plan = plan = Plan(settings.guide, rate, settings.dereverb, size)
        self.state = np.zeros((n_channels, session_for(plan).get_inputs()[1].shape[1]), np.float32)
        self.presence, self._hop, self._decibels = 0.0, plan.hop, settings.max_attenuation_db
        self._held = np.zeros((n_channels, plan.latency))  # the input that is yet to come out
        self._latency = self._early = plan.latency
        self._speech: list[np.ndarray] = []
        # Each group of joint channels has a scale, and the peaks of the four hops in its frame.
        self._octaves, self._peaks = [0] * (n_channels // size), [(0.0,) * 4] * (n_channels // size)

    @property
    def has_a_hop(self) -> bool:
        return self._held.shape[1] >= self._latency + self._hop

    def take(self, samples: np.ndarray) -> None:
        self._held = np.concatenate([self._held, samples], axis=1, dtype=float)

    def finished(self) -> list[np.ndarray]:
        """The hops of speech since the last call. The first of a stream are shorter."""
        speech, self._speech = self._speech, []
        return speech

    def push(self, samples: np.ndarray) -> list[np.ndarray]:
        self.take(samples)
        advance([self])
        return self.finished()

    def end(self) -> np.ndarray:
        owed, silence = self._held.shape[1] - self._early, np.zeros((len(self._held), self._latency + self._hop))
        return np.concatenate(self.push(silence), axis=1, dtype=float)[:, :owed]

    def next_hop(self) -> np.ndarray:
        """In single precision. A level that leaves its range starts the guide afresh, at another scale."""
        audio, size = self._held[:, self._latency : self._latency + self._hop], self.plan.n_channels
        peaks = np.maximum.reduce(np.abs(audio), axis=1).tolist()
        for group, octave in enumerate(self._octaves):
            rows = slice(group * size, (group + 1) * size)
            recent = self._peaks[group] = (*self._peaks[group][1:], max(peaks[rows]))
            if (peak := max(recent)) > 1e-290 and abs((wanted := math.frexp(peak)[1]) - octave) > _RANGE_OCTAVES:
                self._octaves[group], self.state[rows] = wanted, 0
        return (audio / self._scales() if any(self._octaves) else audio).astype(np.float32)

    def finish_hop(self, speech: np.ndarray, state: np.ndarray, presence: list[float]) -> None:
        speech = speech * self._scales() if any(self._octaves) else speech
        speech = limit_attenuation(self._held[:, : self._hop], speech, self._decibels)
        if self._early < self._hop:
            self._speech.append(speech[:, self._early :])
        self.state, self.presence = state, max(presence)
        self._held, self._early = self._held[:, self._hop :], max(0, self._early - self._hop)

    def _scales(self) -> np.ndarray:
        return 2.0 ** np.repeat(self._octaves, self.plan.n_channels)[:, None]


def advance(streams: list[Stream]) -> None:
    """Run each stream for as long as it has a whole hop. Those of one plan share their calls of the graph."""
    while streams := [stream for stream in streams if stream.has_a_hop]:
        batches: dict[Plan, list[Stream]] = {}
        for stream in streams:
            (batch := batches.setdefault(stream.plan, [])).append(stream)
            if stream.plan.n_channels > 1 or len(batch) == _BATCH_STREAMS:
                _run(batches.pop(stream.plan))
        for batch in batches.values():
            _run(batch)


def _run(batch: list[Stream]) -> None:
    hops, states = [stream.next_hop() for stream in batch], [stream.state for stream in batch]
    audio, state = (parts[0] if len(parts) == 1 else np.concatenate(parts) for parts in (hops, states))
    speech, state, presence = session_for(batch[0].plan).run(_OUTPUTS, {"audio": audio, "state": state})
    readings, start = presence.ravel().tolist(), 0
    if not math.isfinite(np.add.reduce(speech, axis=None)):
        check_finite(speech)
    for stream, hop in zip(batch, hops, strict=True):
        rows = slice(start, start := start + len(hop))
        stream.finish_hop(speech[rows], state[rows], readings[rows])
