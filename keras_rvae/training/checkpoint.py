"""Save and restore all that a training needs to go on: weights, optimizer, random state and record."""

from dataclasses import replace
from typing import Any

from keras_rvae.audio.read import StrPath
from keras_rvae.models import SpeechVAE
from keras_rvae.models.snapshot import PriorSnapshot
from keras_rvae.storage.model_file import ModelFile, naming_the_file, read_model_file, write_model_file
from keras_rvae.training.callbacks import Record


def _state(model: SpeechVAE) -> list[Any]:
    return [*model.weights, *model.optimizer.variables, model.draws.state]


def save_checkpoint(path: StrPath, model: SpeechVAE, record: Record, seed: int, parameters: dict[str, Any]) -> None:
    best = replace(PriorSnapshot.of(model), weights=record.best_weights)
    state = [variable.numpy() for variable in _state(model)]
    write_model_file(
        path, ModelFile(best, parameters, record.history, {"progress": record.progress, "seed": seed}, state)
    )


def restore_checkpoint(path: StrPath, model: SpeechVAE) -> tuple[Record, int]:
    """Put the checkpoint's state into a compiled `model`. Returns the record and the data's seed."""
    content, variables = read_model_file(path), _state(model)
    with naming_the_file(path):
        if content.training is None:
            raise ValueError("it is a finished model, not a checkpoint")
        progress, seed = content.training.get("progress"), content.training.get("seed")
        if not (isinstance(progress, float) and 0 <= progress <= 1 and isinstance(seed, int) and seed >= 0):
            raise ValueError("its record of the training is corrupt")
        wanted = PriorSnapshot.of(model)
        same_prior = content.prior.model_class is wanted.model_class and (
            content.prior.config | {"seed": None} == wanted.config | {"seed": None}
        )
        if not same_prior or [array.shape for array in content.training_state] != [tuple(v.shape) for v in variables]:
            raise ValueError("it was made with another model or other settings: resume with the same ones")
    for variable, array in zip(variables, content.training_state, strict=True):
        variable.assign(array)
    return Record(content.prior.weights, content.history, progress), seed
