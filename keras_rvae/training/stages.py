"""The two networks in training, each with its optimizer, its record and its data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_rvae.backend import keras, tf, xla_works
from keras_rvae.models import SpeechVAE
from keras_rvae.models.guide import Guide
from keras_rvae.parameters.table import TrainingSettings
from keras_rvae.storage.guide import GuideConfig, GuideSnapshot
from keras_rvae.training.batches import Batches
from keras_rvae.training.callbacks import Record
from keras_rvae.training.corpus import Corpus, Segment
from keras_rvae.training.mixtures import Mixtures, batches_per_epoch
from keras_rvae.training.soap import SOAP

GUIDE_PREFIX = "guide_"

_WARM_START_FACTOR = 0.1
_PRIOR_RATES = {"soap": 5e-3, "adam": 1e-3}
_PRIOR_VALIDATION_FRAMES = 50_000
_GUIDE_RATE = 4e-3
_GUIDE_VALIDATION_BATCHES = (4, 24)
_BRIEF_MINUTES, _BRIEF_BATCHES = 10, 1000
# On the validation mixtures. A guide that gains less is no better a start for EM than the noise floor.
_USEFUL_GAIN_DB = 5.0


@dataclass
class Material:
    """The decoded audio of a training."""

    corpus: Corpus
    speech: list[Segment]
    held_out: list[Segment]
    noise: list[Segment]


class Stage:
    """A network's training. It is compiled only once it is needed."""

    name: str

    def __init__(self, model: Any, settings: TrainingSettings, rate: float, *, warm: bool) -> None:
        self.model, self.settings, self.record = model, settings, Record(model.get_weights())
        self.rate = settings.learning_rate or rate * _WARM_START_FACTOR**warm
        self._compiled = False

    def variables(self) -> list[Any]:
        """All that changes from step to step."""
        return [*self.model.weights, *self.optimizer().variables]

    def state(self) -> list[np.ndarray]:
        return [variable.numpy() for variable in self.variables()] if self._compiled else []

    def optimizer(self) -> keras.optimizers.Optimizer:
        if not self._compiled:
            optimizer = self._new_optimizer()
            optimizer.build(self.model.trainable_weights)
            # XLA cannot compile the step in which replicas exchange their gradients.
            self.model.compile(optimizer, jit_compile=not tf.distribute.has_strategy() and xla_works())
            self._compiled = True
        return self.model.optimizer

    def fit(self, material: Material, seed: int, callbacks: Sequence[keras.callbacks.Callback]) -> None:
        batches, validation = self._data(material, seed)
        done, last, steps = self.record.epochs, self.settings.max_epochs, batches.per_epoch
        self.model.fit(
            batches.dataset(done * steps, (last + 1) * steps),
            validation_data=validation,
            initial_epoch=done,
            epochs=last,
            steps_per_epoch=steps,
            callbacks=list(callbacks),
            shuffle=False,
            verbose=0,
        )

    def _new_optimizer(self) -> keras.optimizers.Optimizer:
        raise NotImplementedError

    def _data(self, material: Material, seed: int) -> tuple[Batches | Mixtures, tf.data.Dataset]:
        raise NotImplementedError


class PriorStage(Stage):
    name = "prior"

    def __init__(self, model: SpeechVAE, settings: TrainingSettings) -> None:
        super().__init__(model, settings, _PRIOR_RATES[settings.optimizer], warm=settings.warm_start)

    def variables(self) -> list[Any]:
        return [*super().variables(), self.model.draws.state]

    def _new_optimizer(self) -> keras.optimizers.Optimizer:
        if self.settings.optimizer == "adam":
            return keras.optimizers.Adam(self.rate, epsilon=1e-8)
        return _soap(self.rate, 100.0, self.settings.weight_decay)

    def _data(self, material: Material, seed: int) -> tuple[Batches, tf.data.Dataset]:
        settings = self.settings
        shape = (settings.batch_size, settings.sequence_length)
        train, held_out = (
            Batches(material.corpus, segments, shape, augment=augment, corrupt=settings.encoder_noise, seed=seed)
            for segments, augment in ((material.speech, settings.augment), (material.held_out, False))
        )
        count = min(held_out.per_epoch, math.ceil(_PRIOR_VALIDATION_FRAMES / math.prod(shape)))
        return train, held_out.dataset(0, count)


class GuideStage(Stage):
    name = "guide"

    def __init__(self, start: GuideSnapshot | None, settings: TrainingSettings, *, causal: bool, seed: int) -> None:
        if start is None:
            model = Guide(causal=causal, seed=seed)
        else:
            model = Guide.restore(GuideSnapshot(GuideConfig(**vars(start.config) | {"causal": causal}), start.weights))
        self.start = start if start is not None and start.config.causal == causal else None
        self._seasoned = start is not None
        super().__init__(model, settings, _GUIDE_RATE, warm=self.start is not None)

    def usable(self) -> GuideSnapshot | None:
        """The best guide so far if it helps, and else the one that the training started from."""
        if self.record.epochs and self.record.at_best("val_gain") >= _USEFUL_GAIN_DB:
            return GuideSnapshot(self.model.config, self.record.best_weights)
        return self.start

    def _new_optimizer(self) -> keras.optimizers.Optimizer:
        return _soap(self.rate, 10.0, 0.03, refresh_every=30)

    def _data(self, material: Material, seed: int) -> tuple[Mixtures, tf.data.Dataset]:
        causal = self.model.config.causal
        recipe = {"causal": causal, "seasoned": self._seasoned, "brief": self._is_brief(material)}
        train = Mixtures(material.corpus, material.speech, material.noise, seed=seed, stream=0, **recipe)
        # The same generated noise in every training, so that the gain can be held against a fixed bar.
        held_out = Mixtures(material.corpus, material.held_out, [], causal=causal, seed=0, stream=1)
        count = int(np.clip(batches_per_epoch(material.speech) // 10, *_GUIDE_VALIDATION_BATCHES))
        return train, held_out.dataset(0, count).cache()

    def _is_brief(self, material: Material) -> bool:
        """Whether a new guide has so few minutes or epochs that it learns more in small batches."""
        minutes = (self.settings.max_minutes or math.inf) * self.settings.guide_share
        batches = self.settings.max_epochs * batches_per_epoch(material.speech)
        return not self._seasoned and (minutes < _BRIEF_MINUTES or batches < _BRIEF_BATCHES)


def _soap(rate: float, gradient_norm: float, weight_decay: float, refresh_every: int = 80) -> SOAP:
    optimizer = SOAP(rate, refresh_every, global_clipnorm=gradient_norm, weight_decay=weight_decay)
    optimizer.exclude_from_weight_decay(var_names=["bias"])
    return optimizer
