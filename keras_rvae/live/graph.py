"""All of live enhancement, on one hop of samples. Arrays are (1, samples or bins), and are traced."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_rvae.guide.config import GuideSnapshot
from keras_rvae.guide.graph import frame_gains, memory_shapes
from keras_rvae.live.linking import linked, sum_shapes
from keras_rvae.signal.masks import limit_attenuation
from keras_rvae.signal.matrix_fft import irfft, quick_size, rfft
from keras_rvae.signal.offset import without_offset
from keras_rvae.signal.stft import hop_at, sine_window, synthesis_window
from keras_rvae.support.sessions import session_of
from keras_rvae.support.tracing import Graph, Memory

COUNTS = 0
"""The place in the state that is 1 if the next frame counts. A stream's first is centred on its first sample."""

_LARGEST_SAMPLE = 1e12  # The powers of larger ones could overflow.


@dataclass(frozen=True)
class Plan:
    guide: GuideSnapshot
    rate: int
    dereverb: float
    n_channels: int = 1  # The channels are joint, and their hops lie end to end.
    max_attenuation_db: float | None = None

    @property
    def hop(self) -> int:
        return hop_at(self.rate)

    @property
    def window(self) -> int:
        """How many of each frame's last samples are resynthesized."""
        return min(self.guide.config.window_ms * self.rate // 1000, 4 * self.hop)

    @property
    def latency(self) -> int:
        """By how many samples a hop of speech trails the hop that went in."""
        return self.window - self.hop


@functools.lru_cache(maxsize=16)
def session_for(plan: Plan) -> Any:
    return session_of(hop_model(plan))


def hop_model(plan: Plan) -> bytes:
    graph, count, n_bins = Graph(), plan.n_channels, quick_size(4 * plan.hop) // 2 + 1
    audio: Any = graph.input("audio", (count * plan.hop,)).reshape((count, plan.hop))
    # One NaN would stay in the state for ever, so its hop counts as silence.
    audio = np.where(np.where(np.abs(audio) < _LARGEST_SAMPLE, 0, 1).max(axis=-1, keepdims=True) < 1, audio, 0)
    guides = memory_shapes(plan.guide.config, n_bins)
    shapes = guides | {"offset": (1, 1), "samples": (1, 3 * plan.hop), "sums": (1, plan.latency)}
    shared = {"counts": (1, 1), "weights": (1, plan.latency)} | (sum_shapes(count) if count > 1 else {})
    memory = Memory(graph, [shared, *[shapes] * count])
    state, *states = memory.groups

    frames = [np.concatenate([own["samples"], audio[..., c : c + 1, :]], axis=-1) for c, own in enumerate(states)]
    window = sine_window(4 * plan.hop, np.dtype(float))
    found = []
    for own, frame in zip(states, frames, strict=True):
        spectrum, own["offset"], sounds = without_offset(rfft(frame * window * state["counts"]), own["offset"], window)
        gain, presence = frame_gains(plan.guide, spectrum, own, plan.dereverb)
        memory.renew_only_if(sounds, own, list(guides))  # The guide sleeps through digital silence.
        found.append((spectrum, gain, presence))
    spectra, gains, presences = map(list, zip(*found, strict=True))
    if count > 1:
        parts = gains, [x.real for x in spectra], [x.imag for x in spectra]
        apart, real, imag = (np.concatenate(part, axis=0) for part in parts)
        together = linked(apart, real, imag, state)
        gains = [together[..., c : c + 1, :] for c in range(count)]

    used = np.s_[..., 4 * plan.hop - plan.window : 4 * plan.hop]
    synthesis = synthesis_window(plan.hop, plan.window)[used]
    weights, hops = np.maximum(_finished(state, "weights", state["counts"] * (window[used] * synthesis)), 1e-9), []
    for own, frame, spectrum, gain in zip(states, frames, spectra, gains, strict=True):
        speech = _finished(own, "sums", irfft(spectrum * gain)[used] * synthesis) / weights
        hops.append(limit_attenuation(frame[used][..., : plan.hop], speech, plan.max_attenuation_db))
        own["samples"] = frame[..., plan.hop :]
    state["counts"] = np.ones((1, 1))

    return graph.model(
        {
            "speech": np.concatenate(hops, axis=-1).reshape((-1,)),
            "next_state": memory.packed(),
            "speech_presence": functools.reduce(np.maximum, presences).reshape((1,)),
        },
        sample_rate=str(plan.rate),
        latency=str(plan.latency),
    )


def _finished(state: dict[str, Any], name: str, frame: Any) -> Any:
    """Adds a frame to the overlap that is kept, and gives the hop that no later frame reaches."""
    hop = frame.shape[-1] - state[name].shape[-1]
    sums = frame + np.concatenate([state[name], np.zeros((1, hop))], axis=-1)
    state[name] = sums[..., hop:]
    return sums[..., :hop]
