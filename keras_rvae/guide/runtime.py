"""Run a guide on ONNX Runtime, which starts in a moment and is quicker than NumPy or TensorFlow on small layers."""

import os
import threading
import weakref
from typing import Any, NamedTuple

import numpy as np

from keras_rvae.guide.config import N_TAPS, GuideSnapshot
from keras_rvae.guide.features import (
    N_BANDS,
    N_FEATURES,
    N_FINE,
    N_TOP_BANDS,
    N_TOP_FEATURES,
    N_WIDE_BINS,
    TOP_WIDTHS,
    Features,
    RunningFeatures,
    block_features,
)
from keras_rvae.guide.graph import Graph
from keras_rvae.guide.network import Network, neighbours
from keras_rvae.signal.stft import N_BINS, power_of

# It would report its use to its makers, over the network. A user who sets the variable keeps their own choice.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import onnxruntime


class _Program(NamedTuple):
    session: Any
    outputs: list[str]
    first_states: dict[str, np.ndarray]


_programs: "weakref.WeakKeyDictionary[GuideSnapshot, dict[bool, _Program]]" = weakref.WeakKeyDictionary()
_BUILDING = threading.Lock()


class GuideRun:
    """A guide on one channel. A causal one keeps its state between calls, so a recording may be cut anywhere."""

    def __init__(self, guide: GuideSnapshot) -> None:
        self._guide, self._running = guide, RunningFeatures(local=guide.config.local_levels)
        self._states: dict[str, np.ndarray] = {}
        self._before = np.zeros((2, 1, N_FINE + 1), np.complex64)
        self.echo = 0.0  # offline, the share of the speech's power that the last call found to be late echo

    def filtered(self, spectra: np.ndarray, dereverb: float, exponent: float = 1.0) -> np.ndarray:
        """The speech in complex64 `spectra`, (frames, bins). A guide with no top band gives at most 513 bins.

        Its masks are raised to `exponent`.
        """
        config, (n_frames, n_bins) = self._guide.config, spectra.shape
        is_wide = config.full_band and n_bins > N_BINS
        seen = np.zeros((n_frames, 1, N_WIDE_BINS if is_wide else N_BINS), np.complex64)
        seen[:, 0, :n_bins] = spectra[:, : seen.shape[2]]
        features = self._running(seen) if config.causal else block_features(seen, local=config.local_levels)
        outputs = self.outputs(features)
        if config.echo and not config.causal:
            power, wet = power_of(seen[:, 0, :N_BINS]), outputs["wet"]
            self.echo = float(np.sum(power * (wet - outputs["dry"]) ** 2) / (np.sum(power * wet**2) + 1e-30))
        speech = np.zeros((n_frames, n_bins if is_wide else N_BINS), np.complex64)
        for name, share in ({"wet": 1 - dereverb, "dry": dereverb} if config.echo else {"wet": 1}).items():
            if not share:
                continue
            source = seen[:, 0, :N_BINS]
            if name == "dry" and config.complex_filter:
                source = np.concatenate([source[:, :N_FINE] + self._correction(seen, outputs), source[:, N_FINE:]], 1)
            speech[:, :N_BINS] += share * outputs[name] ** exponent * source
            if is_wide:
                widths = np.r_[TOP_WIDTHS[:-1], TOP_WIDTHS[-1] + max(0, n_bins - N_WIDE_BINS)]
                top = np.repeat(share * outputs[f"top_{name}"], widths, axis=1)
                speech[:, N_BINS:] += top[:, : n_bins - N_BINS] * spectra[:, N_BINS:]
        return speech[:, :n_bins]

    def outputs(self, features: Features) -> dict[str, np.ndarray]:
        """Those of `Network`."""
        program = _program(self._guide, is_wide=features.top is not None)
        inputs = {name: array for name, array in features._asdict().items() if array is not None}
        arrays = program.session.run(None, inputs | (self._states or program.first_states))
        self._states = dict(zip(program.first_states, arrays[len(program.outputs) :], strict=True))
        return dict(zip(program.outputs, arrays, strict=False))

    def _correction(self, seen: np.ndarray, outputs: dict[str, np.ndarray]) -> np.ndarray:
        around = neighbours(seen, causal=self._guide.config.causal, before=self._before)[:, 0]
        self._before = np.concatenate([self._before, seen[-2:, :, : N_FINE + 1]])[-2:]
        return np.sum((outputs["taps"][:, :N_TAPS] + 1j * outputs["taps"][:, N_TAPS:]) * around, axis=1)


def _program(guide: GuideSnapshot, *, is_wide: bool) -> _Program:
    with _BUILDING:
        if is_wide not in (programs := _programs.setdefault(guide, {})):
            programs[is_wide] = _built(guide, is_wide)
    return programs[is_wide]


def _built(guide: GuideSnapshot, is_wide: bool) -> _Program:
    weights = dict(zip(guide.config.shapes(), guide.weights, strict=True))
    graph = Graph(weights, stateful=guide.config.causal)
    low = graph.input("low", ("frames", 1, N_FEATURES, N_BANDS))
    top = graph.input("top", ("frames", 1, N_TOP_FEATURES, N_TOP_BANDS)) if is_wide else None
    outputs = Network(guide.config, weights, graph)(low, top)
    model = graph.model([*outputs.values(), *(following for _, following in graph.states.values())])
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # blocks and recordings have their own threads
    options.enable_mem_pattern = False  # it would keep a plan for every length of clip
    session = onnxruntime.InferenceSession(model.SerializeToString(), options, ["CPUExecutionProvider"])
    return _Program(session, list(outputs), {name: first for name, (first, _) in graph.states.items()})
