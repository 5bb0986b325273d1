"""The enhancer's parameters: which values each takes, and their groups by what they control."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, TypeVar

import numpy as np

from keras_rvae.audio.limits import check_rate

MODEL_NAMES = ("ffnn", "rnn", "brnn")
ALGORITHM_NAMES = ("vem", "peem", "mcem", "svi")
ARCHITECTURE = ("latent_dim", "hidden_units", "log_input", "decoder_skip", "normalization", "tuned_loss")

T = TypeVar("T", "TrainingSettings", "InferenceSettings")


@dataclass(frozen=True)
class TrainingSettings:
    max_epochs: int
    max_minutes: float | None
    patience: int
    batch_size: int
    sequence_length: int
    optimizer: str
    learning_rate: float | None
    augment: bool
    encoder_noise: bool
    validation_fraction: float
    warm_start: bool


@dataclass(frozen=True)
class InferenceSettings:
    n_iter: int
    nmf_rank: int
    kl_weight: float
    step_size: float | None
    step_decay: float | None
    gradient_steps: int
    adam_betas: tuple[float, float]
    noise_start: str
    tuned_m_step: bool
    update_gain: bool
    fresh_draws: bool
    mask_smoothing: float
    noise_margin_db: float
    mask_exponent: float
    block_seconds: float
    piece_frames: int | None


def settings_from(group: type[T], parameters: Mapping[str, Any]) -> T:
    """The `group` of checked `parameters`, as plain Python values."""
    return group(**{field.name: plain(parameters[field.name]) for field in fields(group)})


def plain(value: Any) -> Any:
    """NumPy scalars, as a parameter grid gives them, as Python's; and lists as tuples."""
    if isinstance(value, list | tuple):
        return tuple(plain(part) for part in value)
    return value.item() if isinstance(value, np.generic) else value


class _Rule(NamedTuple):
    accepts: Callable[[Any], bool]
    wanted: str


def _number(low: float, high: float, *, whole: bool = False) -> _Rule:
    kind = numbers.Integral if whole else numbers.Real
    limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
    return _Rule(
        lambda value: isinstance(value, kind) and not isinstance(value, bool) and low <= value <= high,  # type: ignore[operator]
        f"{'an integer' if whole else 'a number'} {limits}",
    )


def _one_of(*names: str) -> _Rule:
    return _Rule(lambda value: isinstance(value, str) and value in names, f"one of {', '.join(map(repr, names))}")


def _optional(rule: _Rule) -> _Rule:
    return _Rule(lambda value: value is None or rule.accepts(value), f"None or {rule.wanted}")


def _pair_of(rule: _Rule) -> _Rule:
    return _Rule(
        lambda value: isinstance(value, list | tuple) and len(value) == 2 and all(map(rule.accepts, value)),
        f"a pair, each {rule.wanted}",
    )


_FLAG = _Rule(lambda value: isinstance(value, bool | np.bool_), "True or False")

# The upper limits keep the settings in a stranger's model file from exhausting the memory.
_RULES = {
    "model": _one_of(*MODEL_NAMES),
    "algorithm": _one_of(*ALGORITHM_NAMES),
    **dict.fromkeys(
        (
            "warm_start",
            "log_input",
            "decoder_skip",
            "tuned_loss",
            "augment",
            "encoder_noise",
            "tuned_m_step",
            "update_gain",
            "fresh_draws",
        ),
        _FLAG,
    ),
    "latent_dim": _number(1, 4096, whole=True),
    "hidden_units": _number(1, 4096, whole=True),
    "normalization": _one_of("speech", "peak"),
    "training_kl_weight": _number(0, 1e6),
    "max_epochs": _number(1, math.inf, whole=True),
    "max_minutes": _optional(_number(1e-6, 1e9)),
    "patience": _number(1, math.inf, whole=True),
    "batch_size": _number(1, 65_536, whole=True),
    "sequence_length": _number(1, 1000, whole=True),
    "optimizer": _one_of("soap", "adam"),
    "learning_rate": _optional(_number(1e-12, 1e30)),
    "validation_fraction": _number(1e-6, 0.9),
    "n_iter": _number(0, 100_000, whole=True),
    "nmf_rank": _number(1, 513, whole=True),
    "kl_weight": _number(0, 1e6),
    "step_size": _optional(_number(0, 1e3)),
    "step_decay": _optional(_number(1, 1e9)),
    "gradient_steps": _number(1, 1000, whole=True),
    "adam_betas": _pair_of(_number(0, 0.99999)),
    "noise_start": _one_of("floor", "random"),
    "mask_smoothing": _number(0, 1),
    "noise_margin_db": _number(-30, 30),
    "mask_exponent": _number(0.1, 10),
    "block_seconds": _number(0.5, 120),
    "piece_frames": _optional(_number(2, 7500, whole=True)),
    "max_attenuation_db": _optional(_number(0, math.inf)),
    "n_jobs": _Rule(
        lambda value: value is None or (isinstance(value, numbers.Integral) and value != 0),
        "None or a non-zero integer",
    ),
    "verbose": _Rule(lambda value: isinstance(value, numbers.Integral | np.bool_), "an integer or a boolean"),
    "random_state": _Rule(
        lambda value: (
            _optional(_number(0, 2**32 - 1, whole=True)).accepts(value) or isinstance(value, np.random.RandomState)
        ),
        "None, an integer from 0 to 2**32 - 1, or a RandomState",
    ),
}


def check_values(**values: Any) -> None:
    """Raise a ValueError that names the first parameter whose value is not allowed."""
    for name, value in values.items():
        if name == "sample_rate":
            check_rate(value)
        elif not _RULES[name].accepts(value):
            raise ValueError(f"{name} must be {_RULES[name].wanted}, got {value!r}")
