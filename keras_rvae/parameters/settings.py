"""Checking, grouping and describing the parameters of the table."""

import json
import os
import textwrap
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from keras_rvae.parameters.table import GROUPS, Architecture, InferenceSettings, Parameters, TrainingSettings
from keras_rvae.signal.limits import check_rate

TABLE = {field.name: field.metadata for field in fields(Parameters)}
DEFAULTS: dict[str, Any] = {field.name: field.default for field in fields(Parameters)}
# The KL weight is not part of what a file of weights must agree with.
ARCHITECTURE = tuple(field.name for field in fields(Architecture) if field.name != "training_kl_weight")

T = TypeVar("T", TrainingSettings, InferenceSettings)


def settings_from(group: type[T], parameters: Mapping[str, Any]) -> T:
    """The `group` of checked `parameters`, as plain Python values."""
    return group(**{field.name: plain(parameters[field.name]) for field in fields(group)})


def plain(value: Any) -> Any:
    """NumPy scalars, as a parameter grid gives them, as Python's; and lists as tuples."""
    if isinstance(value, list | tuple):
        return tuple(plain(part) for part in value)
    return value.item() if isinstance(value, np.generic) else value


def described(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Those that decide a result, for JSON: the everyday ones, and the others where they are not the default."""
    names = ["weights", "algorithm", "repair", "dereverb", "music", "channels", "max_attenuation_db"]
    others = ["model", "block_seconds"]
    if parameters["algorithm"] is not None:
        others += ["guide", "noise_model", "random_state", *(field.name for field in fields(InferenceSettings))]
    names += [name for name in others if plain(parameters[name]) != DEFAULTS[name]]
    return json.loads(
        json.dumps({name: plain(parameters[name]) for name in names}, default=_name_of), parse_constant=lambda _: None
    )


def _name_of(value: Any) -> str:
    return os.fspath(value) if isinstance(value, os.PathLike) else getattr(value, "__name__", type(value).__name__)


def check_values(**values: Any) -> None:
    """Raise a ValueError that names the first parameter whose value is not allowed."""
    for name, value in values.items():
        if name == "sample_rate":
            check_rate(value)
        elif not (rule := TABLE[name]["rule"]).accepts(value):
            raise ValueError(f"{name} must be {rule.wanted}, got {value!r}")


def documentation() -> str:
    """The parameters in NumPy's docstring style, group by group."""
    lines = []
    for group in GROUPS:
        lines += ["", f"**{group.__doc__}**", ""]
        for field in fields(group):
            wanted = field.metadata["rule"].wanted
            lines.append(f"{field.name} : {wanted}{', ' * bool(wanted)}default {field.default!r}")
            lines += textwrap.wrap(field.metadata["meaning"], 110, initial_indent="    ", subsequent_indent="    ")
    return textwrap.indent("\n".join(lines[1:]), "    ").strip()
