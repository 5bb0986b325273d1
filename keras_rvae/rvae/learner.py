"""The prior in training."""

import math
from dataclasses import replace
from typing import Any

from keras_rvae.backend import keras, tf
from keras_rvae.parameters.table import TrainingSettings
from keras_rvae.rvae.batches import Batches
from keras_rvae.rvae.prior import SpeechVAE
from keras_rvae.rvae.snapshot import PriorSnapshot
from keras_rvae.storage.model_file import StoredNetwork
from keras_rvae.training.corpus import TrainingData
from keras_rvae.training.learner import OTHER_SETTINGS, Learner
from keras_rvae.training.soap import soap

_RATES = {"soap": 5e-3, "adam": 1e-3}
_VALIDATION_FRAMES = 50_000


class PriorLearner(Learner):
    name = "prior"

    def __init__(self, model: SpeechVAE, settings: TrainingSettings) -> None:
        super().__init__(settings, _RATES[settings.optimizer], warm=settings.warm_start)
        self.model, self.record.best_weights = model, model.get_weights()

    def best(self) -> StoredNetwork:
        return replace(PriorSnapshot.of(self.model), weights=self.record.best_weights).stored()

    def resume_from(self, best: StoredNetwork) -> None:
        saved, wanted = PriorSnapshot.checked(best), PriorSnapshot.of(self.model)
        if saved.model_class is not wanted.model_class or saved.config | {"seed": 0} != wanted.config | {"seed": 0}:
            raise ValueError(OTHER_SETTINGS)

    def variables(self) -> list[Any]:
        return [*super().variables(), self.model.draws.state]

    def prepare(self, data: TrainingData, seed: int) -> tuple[Batches, tf.data.Dataset]:
        settings = self.settings
        shape = (settings.batch_size, settings.sequence_length)
        train, held_out = (
            Batches(data.corpus, segments, shape, augment=augment, corrupt=settings.encoder_noise, seed=seed)
            for segments, augment in ((data.speech, settings.augment), (data.held_out, False))
        )
        count = min(held_out.per_epoch, math.ceil(_VALIDATION_FRAMES / math.prod(shape)))
        return train, self.dataset(held_out, range(count))

    def _new_optimizer(self) -> keras.optimizers.Optimizer:
        if self.settings.optimizer == "adam":
            return keras.optimizers.Adam(self.rate, epsilon=1e-8)
        return soap(self.rate, 100.0, self.settings.weight_decay)
