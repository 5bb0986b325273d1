"""Save and restore all that a training needs to go on: weights, optimizers, random state and records."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_rvae.media.stream import StrPath
from keras_rvae.storage.model_file import ModelFile, StoredNetwork, naming_the_file, read_model_file, write_model_file
from keras_rvae.training.callbacks import Record
from keras_rvae.training.learner import OTHER_SETTINGS, Learner

_GUIDE_PREFIX = "guide_"
_CORRUPT = "its record of the training is corrupt"


@dataclass
class State:
    """Both networks in training. `seed` is that of the data."""

    prior: Learner
    guide: Learner | None
    seed: int

    def history(self) -> dict[str, list[float]]:
        curves = self.guide.record.history if self.guide else {}
        return self.prior.record.history | {_GUIDE_PREFIX + name: curve for name, curve in curves.items()}

    def save(self, path: StrPath, parameters: dict[str, Any]) -> None:
        prior, guide = self.prior, self.guide
        training: dict[str, Any] = {"progress": prior.record.progress, "seed": self.seed}
        arrays = {"state": prior.state()}
        if guide is not None and guide.record.epochs:
            training["guide"] = {"config": guide.best().config, "progress": guide.record.progress}
            arrays |= {"guide_state": guide.state(), "guide_best": guide.record.best_weights}
        usable = guide.usable() if guide else None
        write_model_file(path, ModelFile(prior.best(), usable, parameters, self.history(), training, arrays))

    def restore(self, path: StrPath) -> None:
        content = read_model_file(path)
        arrays = content.training_arrays
        with naming_the_file(path):
            if content.training is None or content.prior is None:
                raise ValueError("it is a finished model, not a checkpoint")
            if not isinstance(seed := content.training.get("seed"), int) or seed < 0:
                raise ValueError(_CORRUPT)
            curves = {name: curve for name, curve in content.history.items() if not name.startswith(_GUIDE_PREFIX)}
            _resume(self.prior, content.prior, curves, content.training, arrays["state"])
            if self.guide is not None and (section := content.training.get("guide")) is not None:
                if not isinstance(section, dict) or not isinstance(section.get("config"), dict):
                    raise ValueError(_CORRUPT)
                curves = {k.removeprefix(_GUIDE_PREFIX): v for k, v in content.history.items() if k not in curves}
                best = StoredNetwork("guide", section["config"], arrays["guide_best"])
                _resume(self.guide, best, curves, section, arrays["guide_state"])
        self.seed = seed


def _resume(
    learner: Learner,
    best: StoredNetwork,
    curves: dict[str, list[float]],
    section: dict[str, Any],
    state: list[np.ndarray],
) -> None:
    learner.resume_from(best)
    if not (isinstance(progress := section.get("progress"), float) and 0 <= progress <= 1):
        raise ValueError(_CORRUPT)
    if state:  # A network that was not trained has no state.
        variables = learner.variables()
        if [array.shape for array in state] != [tuple(variable.shape) for variable in variables]:
            raise ValueError(OTHER_SETTINGS)
        for variable, array in zip(variables, state, strict=True):
            variable.assign(array)
    learner.record = Record(best.weights, curves, progress)
