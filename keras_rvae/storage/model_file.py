"""What a model file holds: a prior, a guide, the enhancer's parameters and the training history."""

import functools
import io
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from keras_rvae import __version__
from keras_rvae.storage.archive import Archive, read_archive, write_archive
from keras_rvae.storage.migrations import migrate_header


class StoredNetwork(NamedTuple):
    """Unchecked: only the network that `name` stands for knows which weights it needs."""

    name: object
    config: dict[str, Any]
    weights: list[np.ndarray]


@dataclass(eq=False)
class ModelFile:
    prior: StoredNetwork | None
    guide: StoredNetwork | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    history: dict[str, list[float]] = field(default_factory=dict)
    # A checkpoint is a model file of the best weights so far, with these as well.
    training: dict[str, Any] | None = None
    training_arrays: dict[str, list[np.ndarray]] = field(default_factory=dict)


_TRAINING_ARRAYS = ("state", "guide_state", "guide_best")
_LARGEST_WEIGHT = 1e5  # Trained weights stay under 100.


def write_model_file(path: Archive, content: ModelFile) -> None:
    prior, guide = content.prior, content.guide
    header = {
        "written_by": __version__,
        "prior": prior and {"class": prior.name, "config": prior.config},
        "guide": guide and {"config": guide.config},
        "parameters": content.parameters,
        "history": content.history,
        "training": content.training,
    }
    groups = {"weights": prior.weights if prior else [], "guide": guide.weights if guide else []}
    write_archive(path, header, dict(_numbered(groups | content.training_arrays)))


def read_model_file(path: Archive) -> ModelFile:
    with naming_the_file(path):
        header, arrays = read_archive(path)
        migrate_header(header)
        prior = guide = None
        if header.get("guide") is not None:
            guide = StoredNetwork("guide", _section(_section(header, "guide"), "config"), _in_order("guide", arrays))
        if header.get("prior") is not None or guide is None:
            section = _section(header, "prior")
            prior = StoredNetwork(section.get("class"), _section(section, "config"), _in_order("weights", arrays))
        history = _section(header, "history")
        if not all(
            isinstance(curve, list) and all(type(y) in (int, float) for y in curve) for curve in history.values()
        ):
            raise ValueError("its history is not made of lists of numbers")
        training = None if header.get("training") is None else _section(header, "training")
        state = {group: _in_order(group, arrays) for group in _TRAINING_ARRAYS}
        return ModelFile(prior, guide, _section(header, "parameters"), history, training, state)


def read_once(path: Path) -> ModelFile:
    """The same object for as long as the file stays the same, without a checkpoint's arrays."""
    status = path.stat()
    return _read_once(path, path.absolute(), (status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size))


@functools.lru_cache(maxsize=8)
def _read_once(path: Path, *identity: object) -> ModelFile:
    return replace(read_model_file(path), training_arrays={})


def check_weights(weights: list[np.ndarray], shapes: list[tuple[int, ...]]) -> None:
    if shapes != [weight.shape for weight in weights]:
        raise ValueError("the shapes of the weights do not match the architecture that is declared")
    if not all(weight.dtype == np.float32 and np.isfinite(weight).all() for weight in weights):
        raise ValueError("the weights are not all finite float32 numbers")
    if any(np.abs(weight).max() > _LARGEST_WEIGHT for weight in weights):
        raise ValueError(f"the weights would overflow: some pass {_LARGEST_WEIGHT:g}")


@contextmanager
def naming_the_file(path: Archive) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(
            f"cannot load {'the pickle' if isinstance(path, io.BytesIO) else os.fspath(path)}: {error}"
        ) from error


def _section(header: Mapping[str, Any], name: str) -> dict[str, Any]:
    if not isinstance(section := header.get(name), dict):
        raise ValueError(f"its header has no valid {name!r}")
    return section


def _numbered(groups: Mapping[str, Iterable[np.ndarray]]) -> Iterator[tuple[str, np.ndarray]]:
    return ((f"{group}/{number}", array) for group, arrays in groups.items() for number, array in enumerate(arrays))


def _in_order(group: str, arrays: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    names = [f"{group}/{number}" for number in range(sum(name.startswith(f"{group}/") for name in arrays))]
    if missing := [name for name in names if name not in arrays]:
        raise ValueError(f"its array {missing[0]!r} is missing")
    return [arrays[name] for name in names]
