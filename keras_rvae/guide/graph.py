"""The guide as ONNX graphs: the network on a block of frames, and all of a causal guide on one frame."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from keras_rvae.guide.config import SOFTENING, GuideConfig, GuideSnapshot
from keras_rvae.guide.features import (
    N_BANDS,
    N_FEATURES,
    N_TOP_BANDS,
    N_TOP_FEATURES,
    N_WIDE_BINS,
    Past,
    frame_features,
    in_bins,
)
from keras_rvae.guide.network import NORM_EPSILON, Network
from keras_rvae.signal.make_up import (
    VOICE_BINS,
    burial_floor,
    burial_sums,
    limited_sums,
    make_up_gain,
    power_sums,
    talker_sums,
)
from keras_rvae.signal.stft import N_BINS, power_of
from keras_rvae.support.tracing import Complex, Graph, Value

# The speech's presence is a half where its power is this much of the frame's, or of its own recent peak.
_HALF_OF_THE_FRAME, _HALF_OF_THE_PEAK = 0.03, 0.002
_RELEASE = 0.99  # That peak sinks by 3 dB a second.
_MAKE_UP_MEMORY = 0.992  # The sums remember about two seconds.
_SHUT = -1e4
_LEAST_HEARD = 8  # in clean frames. Before that, what passes for a talker may be a stream's first noise.
_TALKER_MEMORY, _BURIAL_MEMORY = 0.997, 0.96  # These remember five seconds, and 0.4 s.


def block_model(guide: GuideSnapshot, *, is_wide: bool) -> bytes:
    """The graph from `Features` to the outputs of `Network`."""
    graph = Graph()
    low = graph.input("low", ("frames", 1, N_FEATURES, N_BANDS))
    top = graph.input("top", ("frames", 1, N_TOP_FEATURES, N_TOP_BANDS)) if is_wide else None
    return graph.model(_network(guide, None)(low, top))


def sum_shapes(config: GuideConfig, n_bins: int) -> dict[str, tuple[int, int]]:
    """What `frame_gains` keeps beside the states of the recurrent layers."""
    is_wide = config.sees_the_top(n_bins)
    shapes = dict.fromkeys((*Past._fields, "loudest"), (1, 1))
    shapes |= {"mean": (1, N_BANDS + is_wide * N_TOP_BANDS), "power_sums": (1, 3)}
    shapes |= dict.fromkeys(("real", "imag"), (1, N_BINS))  # the frame before
    return shapes | {"talker_sums": (1, 2), "burial": (1, 4)}


def state_shapes(config: GuideConfig, n_bins: int) -> dict[str, tuple[int, int]]:
    shapes = {}
    for trunk in (config.trunk, config.top)[: 1 + config.sees_the_top(n_bins)]:
        for number in range(trunk.blocks):
            shapes[f"{trunk.prefix}{number}_summary"] = (1, trunk.across // 2)
            shapes[f"{trunk.prefix}{number}_memory"] = (trunk.patches, trunk.width)
    return shapes


def frame_gains(
    guide: GuideSnapshot, spectrum: Any, memory: dict[str, Any], counts: Any, dereverb: float
) -> tuple[Any, Any]:
    """For each channel's next frame, (rows, bins): the gain of each bin, and from 0 to 1 whether someone speaks.

    Where `counts` is 0, the recurrent layers stay as they were.
    """
    config, n_bins = guide.config, spectrum.shape[-1]
    n_seen = N_WIDE_BINS if config.sees_the_top(n_bins) else N_BINS
    seen = spectrum[..., :n_seen]
    if n_bins < n_seen:
        seen = np.concatenate([seen, np.zeros(n_seen - n_bins, np.complex64)], axis=-1)
    past, before = Past(*(memory[name] for name in Past._fields)), Complex(memory["real"], memory["imag"])
    features, past = frame_features(seen, before, past)
    memory |= past._asdict() | {"real": seen.real[..., :N_BINS], "imag": seen.imag[..., :N_BINS]}
    masks = _network(guide, memory, 1 - counts)(*features)
    parts = [
        in_bins(masks[name] ** SOFTENING, masks.get(f"top_{name}"), n_bins) * share
        for name, share in config.shares(dereverb).items()
    ]
    gains = sum(parts[1:], parts[0])
    sums = power_sums(power_of(seen), gains)
    memory["talker_sums"] = _TALKER_MEMORY * memory["talker_sums"] + talker_sums(sums)
    talker = memory["talker_sums"][..., :1] / (memory["talker_sums"][..., 1:] + 1e-30)
    memory["power_sums"] = _MAKE_UP_MEMORY * memory["power_sums"] + limited_sums(sums, talker)
    burial = burial_sums(sums, talker)
    memory["burial"] = _BURIAL_MEMORY * memory["burial"] + burial * (1 - _BURIAL_MEMORY)
    is_known = np.clip(memory["talker_sums"][..., 1:] * (1 / _LEAST_HEARD) - 1, 0, 1)
    floor = is_known * burial[..., :1] * burial_floor(memory["burial"], talker)
    gains = np.maximum(gains * make_up_gain(memory["power_sums"]), floor * (np.arange(n_bins) >= VOICE_BINS.start))
    memory["loudest"] = np.maximum(speech := sums[..., 2:], _RELEASE * memory["loudest"])
    with_the_rest = np.array([[_HALF_OF_THE_FRAME], [0], [1], [_HALF_OF_THE_PEAK]])
    return gains, speech / (np.concatenate([sums, memory["loudest"]], axis=-1) @ with_the_rest)


def _network(guide: GuideSnapshot, memory: dict[str, Any] | None, sleeps: Any = None) -> Network:
    weights = dict(zip(guide.config.shapes(), guide.weights, strict=True))
    return Network(guide.config, weights, _Operations(weights, memory, sleeps))


class _Operations:
    """The operations on the frames of one channel, or with a `memory` on one frame of any number of channels."""

    reshape, transpose = staticmethod(Value.reshape), staticmethod(Value.transpose)
    sigmoid = staticmethod(Value.sigmoid)

    def __init__(self, weights: Mapping[str, np.ndarray], memory: dict[str, Any] | None, sleeps: Any) -> None:
        self._weights, self._memory = weights, memory
        self._sleeps = functools.cache(
            lambda lanes: (sleeps * np.ones(lanes)).reshape((-1, 1)) if lanes > 1 else sleeps
        )

    def concat(self, parts: Sequence[Any]) -> Any:
        return np.concatenate(parts, axis=-1)

    def relu(self, x: Value) -> Value:
        return x.graph.node("Relu", [x], x.shape)

    def stop_gradient(self, x: Value) -> Value:
        return x

    def normed(self, x: Value, width: int) -> Any:
        # ONNX Runtime makes one step of exactly these.
        return x / np.sqrt((x**2).mean(axis=-1, keepdims=True) + NORM_EPSILON) * np.ones(width)

    def recurrent(self, name: str, x: Value, lanes: int, *, backward: bool) -> Any:
        kernel, recurrent, bias = (self._weights[name + part] for part in ("", "_recurrent", "_bias"))
        # The update gate's tanh, scaled to the range from 0 to 1, is a sigmoid of twice its input.
        kernels, recurrents, biases = ((2 * np.hsplit(x, 2)[0], np.hsplit(x, 2)[1]) for x in (kernel, recurrent, bias))

        def advanced(state: Any, update: Any, candidate: Any) -> Any:
            return state + self.sigmoid(update) * (np.tanh(candidate) - state)

        if self._memory is not None:
            # One more input shuts the update gate.
            whole, ones = (
                self.concat([x, state := self._memory[name], self._sleeps(lanes)]),
                np.ones((1, len(recurrent))),
            )
            gates = [
                whole @ np.r_[a, b, c * ones] + d
                for a, b, c, d in zip(kernels, recurrents, (_SHUT, 0), biases, strict=True)
            ]
            self._memory[name] = advanced(state, *gates)
            return self._memory[name]
        # A loop of our own is quicker than ONNX's GRU, which would compute a reset gate as well.
        step, shape = Graph(f"{name}_"), (lanes, len(recurrent))
        state, *inputs = (step.input(part, shape) for part in ("state", "update", "candidate"))
        new = advanced(state, *(state @ matrix + part for matrix, part in zip(recurrents, inputs, strict=True)))
        projected = [(x @ matrix + part).reshape((-1, *shape)) for matrix, part in zip(kernels, biases, strict=True)]
        return x.graph.nodes(
            "Scan",
            [np.zeros(shape), *projected],
            [shape, (1, *shape)],
            body=step.serialized({"next": new, "output": new}),
            num_scan_inputs=2,
            scan_input_directions=[backward] * 2,
            scan_output_directions=[backward],
        )[1].reshape((-1, shape[1]))
