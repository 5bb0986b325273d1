"""Where an enhancer's prior comes from: a bundled file, the user's file, or a new model."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sklearn.exceptions import NotFittedError

from keras_rvae import presets
from keras_rvae.models import MODELS, SpeechVAE
from keras_rvae.models.snapshot import PriorSnapshot, new_model
from keras_rvae.settings import ARCHITECTURE, check_values, plain
from keras_rvae.storage.model_file import ModelFile, read_model_file

BUNDLED = "librispeech"


def class_of(model: Any) -> type[SpeechVAE]:
    if isinstance(model, type) and issubclass(model, SpeechVAE):
        return model
    check_values(model=model)
    return MODELS[model]


def untrained(parameters: Mapping[str, Any], seed: int) -> SpeechVAE:
    config = {name: plain(parameters[name]) for name in ARCHITECTURE}
    config |= {"kl_weight": float(parameters["training_kl_weight"]), "seed": seed}
    return new_model(class_of(parameters["model"]), config)


def pretrained(parameters: Mapping[str, Any], defaults: Mapping[str, Any]) -> ModelFile:
    """The file that the parameter `weights` names. Its architecture overrides a preset's, but not a chosen one."""
    weights, model = parameters["weights"], parameters["model"]
    if not isinstance(weights, str | os.PathLike):
        raise ValueError(f"weights must be None, {BUNDLED!r} or the path of a model file, got {weights!r}")
    if weights == BUNDLED:
        if not isinstance(model, str):
            raise ValueError(f"weights={BUNDLED!r} exist only for the models {', '.join(MODELS)}")
        path = Path(__file__).parent / "data" / f"{BUNDLED}-{model}.rvae"
    elif not (path := Path(weights)).is_file():
        raise _NoSuchWeights(f"weights {os.fspath(weights)!r} are neither {BUNDLED!r} nor a model file that exists")
    status = path.stat()
    content = _read_once(path.absolute(), (status.st_ino, status.st_mtime_ns, status.st_size))
    actual = architecture_of(content.prior)
    as_published = all(parameters[name] == presets.paper(model, None)[name] for name in ARCHITECTURE)
    for name in ("model",) if as_published else actual:
        if parameters[name] not in (defaults[name], actual[name], content.prior.model_class):
            raise NotFittedError(
                f"{name} is {parameters[name]!r}, but the weights {os.fspath(weights)!r} have {actual[name]!r}: "
                f"leave {name} out, or set weights=None and fit a new prior"
            )
    return content


def architecture_of(prior: PriorSnapshot) -> dict[str, Any]:
    """The parameters that would train a prior like this one."""
    name = next((name for name, known in MODELS.items() if known is prior.model_class), prior.model_class)
    return {"model": name} | {key: prior.config[key] for key in ARCHITECTURE if key in prior.config}


class _NoSuchWeights(FileNotFoundError, ValueError):
    """A missing file or a misspelt name: there is no telling which."""


@functools.lru_cache(maxsize=8)
def _read_once(path: Path, version: tuple[int, ...]) -> ModelFile:
    return read_model_file(path)
