"""Run the live graph on samples, (channels, samples), that come in any number at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from keras_rvae.guide.config import GuideSnapshot
from keras_rvae.live.graph import COUNTS, Plan, session_for
from keras_rvae.media.stream import AudioStream
from keras_rvae.signal.limits import joint_count
from keras_rvae.signal.masks import check_finite, limit_attenuation

_RANGE_OCTAVES = 30  # Within this range around a stream's first level, its powers fit in float32.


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
            yield from (speech for chunk in audio.chunks if (speech := stream.push(chunk)).size)
            yield stream.end()

        return replace(audio, chunks=chunks(), is_live=True)


class Stream:
    """In the end it has given as many samples as it took, with no delay."""

    def __init__(
        self, settings: LiveEnhancement, rate: int, n_channels: int, notices: list[str], *, is_recording: bool
    ) -> None:
        size = joint_count(settings.channels, n_channels, notices, is_recording=is_recording)
        plan = Plan(settings.guide, rate, settings.dereverb, size)
        self._scenes = {start: _Scene(plan) for start in range(0, n_channels, size)}
        self._size, self._hop, self._decibels = size, plan.hop, settings.max_attenuation_db
        self._held = np.zeros((n_channels, plan.latency))  # the input that is yet to come out
        self._latency = self._early = plan.latency

    @property
    def presence(self) -> float:
        return max(scene.presence for scene in self._scenes.values())

    def push(self, samples: np.ndarray, *, counts: bool = True) -> np.ndarray:
        """The samples that are finished, which may be none."""
        held, hop, size = np.concatenate([self._held, samples], axis=1), self._hop, self._size
        speech = np.empty((len(held), (held.shape[1] - self._latency) // hop * hop))
        for at in range(0, speech.shape[1], hop):
            audio = held[:, self._latency + at : self._latency + at + hop]
            for first, scene in self._scenes.items():
                speech[first : first + size, at : at + hop] = scene(audio[first : first + size], counts)
        early, self._early = self._early, max(0, self._early - speech.shape[1])
        self._held = held[:, speech.shape[1] :]
        return limit_attenuation(held[:, : speech.shape[1]], speech, self._decibels)[:, early:]

    def end(self) -> np.ndarray:
        """The last frame is the first that is centred past the last sample."""
        (count, n_held), owed = self._held.shape, self._held.shape[1] - self._early
        tail = self.push(np.zeros((count, 2 * self._hop + (self._latency - n_held) % self._hop)))
        return np.concatenate([tail, self.push(np.zeros((count, self._hop)), counts=False)], axis=1)[:, :owed]


class _Scene:
    """One channel, or several that are joint."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._session, self.presence = plan, session_for(plan), 0.0
        self._state = np.zeros(self._session.get_inputs()[1].shape, np.float32)
        self._octave, self._peaks = 0, (0.0,) * 4  # The peaks are those of the four hops in a frame.

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_session": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _session=session_for(state["_plan"]))

    def __call__(self, audio: np.ndarray, counts: bool) -> np.ndarray:
        """A level that leaves the range of float32 starts the guide afresh."""
        self._peaks = (*self._peaks[1:], float(np.abs(audio).max()))
        if (peak := max(self._peaks)) > 1e-290 and abs((octave := math.frexp(peak)[1]) - self._octave) > _RANGE_OCTAVES:
            self._octave, self._state[COUNTS + 1 :] = octave, 0
        self._state[COUNTS] *= counts
        inputs = {"audio": (audio * 2.0**-self._octave).astype(np.float32).ravel(), "state": self._state}
        speech, self._state, presence = self._session.run(["speech", "next_state", "speech_presence"], inputs)
        self.presence = presence.item()
        check_finite(speech)
        return np.multiply(speech, 2.0**self._octave, dtype=float).reshape(audio.shape)
