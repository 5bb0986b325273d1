"""Run the EM loop on a block, compiled once for each architecture and for a few padded shapes."""

import json
import math
import threading
from dataclasses import dataclass, field
from typing import Any

import joblib
import numpy as np

from keras_rvae.backend import enhancing_device, tf, xla_works
from keras_rvae.parameters.table import InferenceSettings
from keras_rvae.rvae.em import run_em
from keras_rvae.rvae.estep import EStep, Problem
from keras_rvae.rvae.noise import NoiseModel
from keras_rvae.rvae.prior import SpeechVAE
from keras_rvae.rvae.snapshot import PriorSnapshot, new_model
from keras_rvae.rvae.start import Start
from keras_rvae.signal.stft import frames_in

_FEWEST_PIECES = 5
_SHORTEST_SEQUENCE = 64
_OBJECTIVE_CAPACITY = 1024
_TRACING = threading.Lock()


@dataclass(frozen=True)
class _Program:
    """All that the compiled code depends on. Weights and most numbers are its arguments instead."""

    model_class: type[SpeechVAE]
    config: str
    estep: EStep
    shape: tuple[int, int]
    nmf_rank: int
    capacity: int
    gradient_steps: int
    adam_betas: tuple[float, float]
    fresh_draws: bool
    update_gain: bool
    detailed: bool
    noise_digest: str  # a hash of the noise model's class and attributes, which may be arrays
    noise_model: NoiseModel = field(compare=False)


_traced: dict[_Program, Any] = {}


def padded_shape(n_frames: int, settings: InferenceSettings) -> tuple[int, int]:
    """(pieces, frames) from a short ladder of sizes: compiled code is slow to make and never freed."""
    piece, longest = settings.piece_frames, frames_in(settings.block_seconds)
    smallest = _SHORTEST_SEQUENCE if piece is None else _FEWEST_PIECES * piece
    half_octaves = max(0, math.ceil(2 * math.log2(n_frames / smallest)))
    size = min(math.ceil(smallest * 2 ** (half_octaves / 2)), longest)
    return (1, size) if piece is None else (math.ceil(size / piece), min(piece, longest))


def run_block(
    start: Start,
    prior: PriorSnapshot,
    estep: EStep,
    noise_model: NoiseModel,
    settings: InferenceSettings,
    seed: int,
    *,
    detailed: bool = False,
) -> dict[str, np.ndarray]:
    """What `run_em` gives, with a row for each frame of `start`."""
    n_frames = len(start.power)
    shape = padded_shape(n_frames, settings)

    def pieces(frames: np.ndarray, padding: float) -> np.ndarray:
        padded = np.full((math.prod(shape), *frames.shape[1:]), padding, np.float32)
        padded[:n_frames] = frames
        return padded.reshape(*shape, *frames.shape[1:])

    step_size = estep.step_size_for(prior.config) if settings.step_size is None else settings.step_size
    inputs = {
        "weights": prior.weights,
        "power": pieces(start.power, 1),
        "encoder_input": pieces(start.encoder_input, 1),
        "valid": pieces(np.ones(n_frames), 0),
        "bin_weights": start.bin_weights.astype(np.float32),
        "kl_weight": np.float32(settings.kl_weight),
        "step_size": np.float32(step_size),
        "step_decay": np.float32(settings.step_decay or np.inf),
        "W": start.W.astype(np.float32),
        "H": pieces(start.H, 1),
        "known_noise": pieces(start.known_noise, 0),
        "seed": np.array([seed, 0], np.int64),
        "n_iter": np.int32(settings.n_iter or 0),
        "mask_smoothing": np.float32(settings.mask_smoothing),
        "noise_margin": np.float32(10 ** (settings.noise_margin_db / 10)),
    }
    program = _program(prior, estep, noise_model, settings, shape, detailed)
    with enhancing_device():
        inputs = tf.nest.map_structure(tf.constant, inputs)
        with _TRACING:
            if program not in _traced:
                _traced[program] = _function(program).get_concrete_function(inputs)
        results = {name: tensor.numpy() for name, tensor in _traced[program](inputs).items()}
    for name in results.keys() - {"objective", "W"}:
        results[name] = results[name].reshape(math.prod(shape), -1)[:n_frames]
    if not np.isfinite(results["mask"]).all():
        raise FloatingPointError(f"the EM algorithm diverged: try a step_size under {step_size:g}")
    return results | {"mask": results["mask"].clip(0, 1), "objective": results["objective"][: settings.n_iter]}


def _program(
    prior: PriorSnapshot,
    estep: EStep,
    noise_model: NoiseModel,
    settings: InferenceSettings,
    shape: tuple[int, int],
    detailed: bool,
) -> _Program:
    return _Program(
        prior.model_class,
        json.dumps(prior.config | {"seed": None}, sort_keys=True),
        estep,
        shape,
        settings.nmf_rank,
        math.ceil((settings.n_iter or 0) / _OBJECTIVE_CAPACITY) * _OBJECTIVE_CAPACITY,
        settings.gradient_steps,
        settings.adam_betas,
        settings.fresh_draws,
        settings.update_gain,
        detailed,
        f"{id(type(noise_model))} {joblib.hash(vars(noise_model))}",
        noise_model,
    )


def _function(program: _Program) -> Any:
    model = new_model(program.model_class, json.loads(program.config))

    @tf.function(jit_compile=xla_works(), autograph=False)
    def enhance_block(inputs: dict[str, Any]) -> dict[str, tf.Tensor]:
        given = ("weights", "power", "encoder_input", "valid", "bin_weights", "kl_weight", "step_size", "step_decay")
        problem = Problem(
            model,
            **{name: inputs[name] for name in given},
            gradient_steps=program.gradient_steps,
            adam_betas=program.adam_betas,
            fresh_draws=program.fresh_draws,
            known_noise=inputs["known_noise"],
            first_factors=(inputs["W"], inputs["H"]),
        )
        return run_em(
            problem,
            program.estep,
            program.noise_model,
            inputs["seed"],
            n_iter=inputs["n_iter"],
            capacity=program.capacity,
            update_gain=program.update_gain,
            detailed=program.detailed,
            mask_smoothing=inputs["mask_smoothing"],
            noise_margin=inputs["noise_margin"],
        )

    return enhance_block
