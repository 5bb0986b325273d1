"""All of live enhancement, on one hop of samples. Arrays are (rows, samples or bins), and are traced."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from keras_rvae.guide.config import GuideSnapshot
from keras_rvae.guide.graph import frame_gains, state_shapes, sum_shapes
from keras_rvae.live.linking import link_shapes, linked
from keras_rvae.signal.masks import limit_attenuation
from keras_rvae.signal.matrix_fft import irfft, quick_size, rfft
from keras_rvae.signal.offset import without_offset
from keras_rvae.signal.stft import hop_at, sine_window, synthesis_window
from keras_rvae.support.sessions import session_of
from keras_rvae.support.tracing import Graph, Memory

# A muted frame is under -87 dBFS, and also 60 dB under the speech's peak, so that a quiet recording is no mute.
_MUTED_POWER, _MUTED_SHARE = 2e-9, 1e-6
_LARGEST_SAMPLE = 1e12  # The powers of larger ones could overflow.


class Plan(NamedTuple):
    guide: GuideSnapshot
    rate: int
    dereverb: float
    n_channels: int = 1  # These channels are joint. With one, the rows are any number of independent streams.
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
    return session_of(hop_model(plan, batched=True))


def hop_model(plan: Plan, *, batched: bool = False) -> bytes:
    """The inputs and outputs have a row for each channel if it is `batched`, and are otherwise those of one."""
    graph, count, n_bins = Graph(), plan.n_channels, quick_size(4 * plan.hop) // 2 + 1
    sums = sum_shapes(plan.guide.config, n_bins)
    shapes = {"has_begun": (1, 1), "offset": (1, 1), "samples": (1, 3 * plan.hop), "overlap": (1, plan.latency)}
    shapes |= (link_shapes(count) if count > 1 else {}) | state_shapes(plan.guide.config, n_bins) | sums
    sizes, rows = {"audio": plan.hop, "state": sum(map(math.prod, shapes.values()))}, ["rows" if count == 1 else count]
    inputs: list[Any] = [graph.input(name, [*rows * batched, size]).reshape((-1, size)) for name, size in sizes.items()]
    audio, state = inputs
    if not batched:  # One NaN would stay in the state for ever, so its hop counts as silence. `Stream` is sent none.
        audio = np.where(np.square(audio).mean(axis=-1, keepdims=True) < _LARGEST_SAMPLE**2, audio, 0)
    memory = Memory(state, shapes)
    speech, presence, counts = _hop(plan, audio, memory.parts)
    outputs = {"speech": speech, "next_state": memory.packed(counts, len(sums)), "speech_presence": presence}
    outputs = outputs if batched else {name: value.reshape((-1,)) for name, value in outputs.items()}
    return graph.model(outputs, sample_rate=str(plan.rate), latency=str(plan.latency))


def _hop(plan: Plan, audio: Any, state: dict[str, Any]) -> tuple[Any, Any, Any]:
    """The speech, its presence, and 0 for a frame that the guide is to forget, such as a silent or muted one."""
    frame, window = np.concatenate([state["samples"], audio], axis=-1), sine_window(4 * plan.hop, np.dtype(float))
    centred, state["offset"], sounds = without_offset(frame, state["offset"], window)
    # A mute may leave the last bit flickering. After seconds of that, the guide would take any noise for a whisper.
    muted_under = np.minimum(state["loudest"] * (_MUTED_SHARE / (2 * plan.hop)), _MUTED_POWER)
    is_on = np.where(np.square(centred).mean(axis=-1, keepdims=True) < muted_under, 0, 1)
    # A stream's first frame is three quarters empty, and would mislead the guide's means.
    counts, state["samples"] = sounds * is_on * state["has_begun"], frame[..., plan.hop :]
    state["has_begun"] = np.clip(sounds + 1, 0, 1)
    gains, presence = frame_gains(plan.guide, spectrum := rfft(centred * window), state, counts, plan.dereverb)
    if plan.n_channels > 1:
        gains = linked(gains, spectrum.real, spectrum.imag, state)
    first, spare = 4 * plan.hop - plan.window, quick_size(4 * plan.hop) - 4 * plan.hop
    synthesis, samples = synthesis_window(plan.hop, plan.window)[first:], irfft(spectrum, gains, plan.window + spare)
    samples = samples[..., samples.shape[-1] - spare - plan.window : samples.shape[-1] - spare]
    # No later frame reaches the first hop of the sum.
    overlap = np.concatenate([state["overlap"], np.zeros((1, plan.hop))], axis=-1)
    speech, state["overlap"] = (samples * synthesis + overlap).split([plan.hop, plan.latency])
    return limit_attenuation(frame[..., first : first + plan.hop], speech, plan.max_attenuation_db), presence, counts
