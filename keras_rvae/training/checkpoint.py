"""Save and restore all that a training needs to go on: weights, optimizers, random state and records."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from keras_rvae.media.stream import StrPath
from keras_rvae.models.snapshot import PriorSnapshot
from keras_rvae.storage.guide import GuideSnapshot
from keras_rvae.storage.model_file import ModelFile, naming_the_file, read_model_file, write_model_file
from keras_rvae.training.callbacks import Record
from keras_rvae.training.stages import GUIDE_PREFIX, GuideStage, PriorStage, Stage

_CORRUPT = "its record of the training is corrupt"
_OTHER_SETTINGS = "it was made with another model or other settings: resume with the same ones"


@dataclass
class State:
    """Both networks in training. `seed` is that of the data."""

    prior: PriorStage
    guide: GuideStage | None
    seed: int

    def history(self) -> dict[str, list[float]]:
        curves = self.guide.record.history if self.guide else {}
        return self.prior.record.history | {GUIDE_PREFIX + name: curve for name, curve in curves.items()}

    def save(self, path: StrPath, parameters: dict[str, Any]) -> None:
        prior, guide = self.prior, self.guide
        training: dict[str, Any] = {"progress": prior.record.progress, "seed": self.seed}
        arrays = {"state": prior.state()}
        if guide is not None and guide.record.epochs:
            training["guide"] = guide.model.snapshot().header() | {"progress": guide.record.progress}
            arrays |= {"guide_state": guide.state(), "guide_best": guide.record.best_weights}
        best = replace(PriorSnapshot.of(prior.model), weights=prior.record.best_weights).stored()
        usable = guide.usable() if guide else None
        write_model_file(path, ModelFile(best, usable, parameters, self.history(), training, arrays))

    def restore(self, path: StrPath) -> None:
        content = read_model_file(path)
        with naming_the_file(path):
            if content.training is None or content.prior is None:
                raise ValueError("it is a finished model, not a checkpoint")
            if not isinstance(seed := content.training.get("seed"), int) or seed < 0:
                raise ValueError(_CORRUPT)
            saved, wanted = PriorSnapshot.checked(content.prior), PriorSnapshot.of(self.prior.model)
            if saved.model_class is not wanted.model_class or _unseeded(saved) != _unseeded(wanted):
                raise ValueError(_OTHER_SETTINGS)
            curves = {name: curve for name, curve in content.history.items() if not name.startswith(GUIDE_PREFIX)}
            record = Record(saved.weights, curves, _progress(content.training))
            _resume(self.prior, record, content.training_arrays["state"])
            if self.guide is not None and (section := content.training.get("guide")) is not None:
                if not isinstance(section, dict) or not isinstance(section.get("config"), dict):
                    raise ValueError(_CORRUPT)
                best = GuideSnapshot.checked(section["config"], content.training_arrays["guide_best"])
                if best.config != self.guide.model.config:
                    raise ValueError(_OTHER_SETTINGS)
                curves = {k.removeprefix(GUIDE_PREFIX): v for k, v in content.history.items() if k not in curves}
                record = Record(best.weights, curves, _progress(section))
                _resume(self.guide, record, content.training_arrays["guide_state"])
        self.seed = seed


def _unseeded(prior: PriorSnapshot) -> dict[str, Any]:
    return prior.config | {"seed": None}


def _progress(section: dict[str, Any]) -> float:
    if not (isinstance(progress := section.get("progress"), float) and 0 <= progress <= 1):
        raise ValueError(_CORRUPT)
    return progress


def _resume(stage: Stage, record: Record, state: list[np.ndarray]) -> None:
    if state:  # a network that was not trained has none
        variables = stage.variables()
        if [array.shape for array in state] != [tuple(variable.shape) for variable in variables]:
            raise ValueError(_OTHER_SETTINGS)
        for variable, array in zip(variables, state, strict=True):
            variable.assign(array)
    stage.record = record
