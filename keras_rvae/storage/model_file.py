"""What a model file holds: a prior, the enhancer's parameters and the training history."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from keras_rvae import __version__
from keras_rvae.models.snapshot import PriorSnapshot, class_named, name_of_class
from keras_rvae.storage.archive import read_archive, write_archive


@dataclass
class ModelFile:
    prior: PriorSnapshot
    parameters: dict[str, Any] = field(default_factory=dict)
    history: dict[str, list[float]] = field(default_factory=dict)
    # A checkpoint is a model file of the best weights so far, with these two as well.
    training: dict[str, Any] | None = None
    training_state: list[np.ndarray] = field(default_factory=list)


def write_model_file(path: str | os.PathLike[str], content: ModelFile) -> None:
    header = {
        "written_by": __version__,
        "prior": {"class": name_of_class(content.prior.model_class), "config": content.prior.config},
        "parameters": content.parameters,
        "history": content.history,
        "training": content.training,
    }
    write_archive(
        path, header, _numbered("weights", content.prior.weights) | _numbered("state", content.training_state)
    )


def read_model_file(path: str | os.PathLike[str]) -> ModelFile:
    with naming_the_file(path):
        header, arrays = read_archive(path)
        prior = _section(header, "prior")
        weights = _in_order("weights", arrays)
        snapshot = PriorSnapshot(class_named(prior.get("class")), _section(prior, "config"), weights)
        snapshot.check()
        history = _section(header, "history")
        if not all(
            isinstance(curve, list) and all(type(y) in (int, float) for y in curve) for curve in history.values()
        ):
            raise ValueError("its history is not made of lists of numbers")
        training = None if header.get("training") is None else _section(header, "training")
        return ModelFile(snapshot, _section(header, "parameters"), history, training, _in_order("state", arrays))


@contextmanager
def naming_the_file(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"cannot load {os.fspath(path)}: {error}") from error


def _section(header: Mapping[str, Any], name: str) -> dict[str, Any]:
    if not isinstance(section := header.get(name), dict):
        raise ValueError(f"its header has no valid {name!r}")
    return section


def _numbered(group: str, arrays: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
    return {f"{group}/{number}": array for number, array in enumerate(arrays)}


def _in_order(group: str, arrays: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    names = [f"{group}/{number}" for number in range(sum(name.startswith(f"{group}/") for name in arrays))]
    if missing := [name for name in names if name not in arrays]:
        raise ValueError(f"its array {missing[0]!r} is missing")
    return [arrays[name] for name in names]
