"""Where an enhancer's networks come from: bundled files, the user's file, or a new model."""

import functools
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from sklearn.exceptions import NotFittedError

from keras_rvae.models import MODELS, SpeechVAE
from keras_rvae.models.snapshot import PriorSnapshot, new_model
from keras_rvae.parameters import presets
from keras_rvae.parameters.settings import ARCHITECTURE, DEFAULTS, check_values, plain
from keras_rvae.storage import bundled
from keras_rvae.storage.guide import GuideSnapshot
from keras_rvae.storage.model_file import ModelFile, naming_the_file, read_model_file


class Networks(NamedTuple):
    prior: PriorSnapshot
    guide: GuideSnapshot | None
    history: dict[str, list[float]]


def class_of(model: Any) -> type[SpeechVAE]:
    if isinstance(model, type) and issubclass(model, SpeechVAE):
        return model
    check_values(model=model)
    return MODELS[model]


def untrained(parameters: Mapping[str, Any], seed: int) -> SpeechVAE:
    config = {name: plain(parameters[name]) for name in ARCHITECTURE}
    config |= {"kl_weight": float(parameters["training_kl_weight"]), "seed": seed}
    return new_model(class_of(parameters["model"]), config)


def pretrained(parameters: Mapping[str, Any]) -> Networks:
    """What the parameter `weights` names. Its architecture overrides a preset's, but not a chosen one."""
    weights, model = parameters["weights"], parameters["model"]
    if bundled.is_bundled(weights):
        if not isinstance(model, str):
            raise ValueError(f"weights={weights!r} exist only for the models {', '.join(MODELS)}")
        networks = read_networks(bundled.prior_path(weights, model))[0]
        if bundled.has_guides(weights):
            guide = _read(bundled.guide_path(live=False))[0]
            networks = Networks(networks.prior, guide.guide, networks.history | guide.history)
    else:
        networks = read_networks(bundled.users_path(weights), model)[0]
    actual = architecture_of(networks.prior)
    published = DEFAULTS | presets.paper(model, None)
    as_published = all(parameters[name] == published[name] for name in ARCHITECTURE)
    for name in ("model",) if as_published else actual:
        if parameters[name] not in (DEFAULTS[name], actual[name], networks.prior.model_class):
            raise NotFittedError(
                f"{name} is {parameters[name]!r}, but the weights {os.fspath(weights)!r} have {actual[name]!r}: "
                f"leave {name} out, or set weights=None and fit a new prior"
            )
    return networks


def read_networks(path: Path, model: Any = DEFAULTS["model"]) -> tuple[Networks, dict[str, Any]]:
    """A file's networks and its parameters. A file that holds only a guide gets the bundled prior for `model`."""
    content, prior = _read(path)
    prior = prior or pretrained(DEFAULTS | {"weights": bundled.BUNDLED, "model": model}).prior
    return Networks(prior, content.guide, content.history), content.parameters


def architecture_of(prior: PriorSnapshot) -> dict[str, Any]:
    """The parameters that would train a prior like this one."""
    name = next((name for name, known in MODELS.items() if known is prior.model_class), prior.model_class)
    return {"model": name} | {key: prior.config[key] for key in ARCHITECTURE if key in prior.config}


def _read(path: Path) -> tuple[ModelFile, PriorSnapshot | None]:
    status = path.stat()
    return _read_once(path, path.absolute(), (status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size))


@functools.lru_cache(maxsize=8)
def _read_once(path: Path, *identity: object) -> tuple[ModelFile, PriorSnapshot | None]:
    content = replace(read_model_file(path), training_arrays={})
    with naming_the_file(path):
        return content, None if content.prior is None else PriorSnapshot.checked(content.prior)
