"""Where an enhancer's networks come from: bundled files or the user's. Only a prior brings in TensorFlow."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from sklearn.exceptions import NotFittedError

from keras_rvae.guide.config import GuideSnapshot
from keras_rvae.guide.weights import guide_of
from keras_rvae.parameters import presets
from keras_rvae.parameters.settings import ARCHITECTURE, DEFAULTS
from keras_rvae.parameters.table import MODEL_NAMES
from keras_rvae.storage import bundled
from keras_rvae.storage.model_file import ModelFile, naming_the_file, read_once

if TYPE_CHECKING:
    from keras_rvae.rvae.snapshot import PriorSnapshot


class Networks(NamedTuple):
    prior: "PriorSnapshot | None"  # None where no EM runs
    guide: GuideSnapshot | None
    history: dict[str, list[float]]


def pretrained(parameters: Mapping[str, Any], *, with_prior: bool = True) -> Networks:
    """What the parameter `weights` names. Its architecture overrides a preset's, but not a chosen one."""
    weights, model = parameters["weights"], parameters["model"]
    if bundled.is_bundled(weights):
        if not isinstance(model, str):
            raise ValueError(f"weights={weights!r} exist only for the models {', '.join(MODEL_NAMES)}")
        path = bundled.prior_path(weights, model)
        guides_history = read_once(bundled.guide_path(live=False)).history if bundled.has_guides(weights) else {}
    else:
        path, guides_history = bundled.users_path(weights), {}
    prior = prior_in(path, model) if with_prior else None
    if prior is not None:
        actual, published = prior.parameters(), DEFAULTS | presets.paper(model, None)
        as_published = all(parameters[name] == published[name] for name in ARCHITECTURE)
        for name in ("model",) if as_published else actual:
            if parameters[name] not in (DEFAULTS[name], actual[name], prior.model_class):
                raise NotFittedError(
                    f"{name} is {parameters[name]!r}, but the weights {os.fspath(weights)!r} have {actual[name]!r}: "
                    f"leave {name} out, or set weights=None and fit a new prior"
                )
    return Networks(prior, guide_of(weights), read_once(path).history | guides_history)


def prior_in(path: Path, model: Any = DEFAULTS["model"]) -> "PriorSnapshot":
    """A file that holds only a guide gets the bundled prior for `model`."""
    content = read_once(path)
    with naming_the_file(path):
        prior = content.prior and _checked(content)
    return prior or pretrained(DEFAULTS | {"weights": bundled.BUNDLED, "model": model}).prior  # type: ignore[return-value]


@functools.lru_cache(maxsize=8)
def _checked(content: ModelFile) -> "PriorSnapshot":
    from keras_rvae.rvae.snapshot import PriorSnapshot

    assert content.prior is not None
    return PriorSnapshot.checked(content.prior)
