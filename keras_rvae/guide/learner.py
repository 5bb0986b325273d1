"""The guide in training."""

import math
from dataclasses import asdict, replace

import numpy as np

from keras_rvae.backend import keras, tf
from keras_rvae.guide import rooms
from keras_rvae.guide.config import GuideConfig, GuideSnapshot
from keras_rvae.guide.mixtures import Mixtures, batches_per_epoch
from keras_rvae.guide.model import Guide
from keras_rvae.parameters.table import TrainingSettings
from keras_rvae.storage.model_file import StoredNetwork
from keras_rvae.training.corpus import TrainingData
from keras_rvae.training.learner import OTHER_SETTINGS, Learner
from keras_rvae.training.soap import soap

_FULL = GuideConfig(width=64, across=192, dry_output=True, complex_filter=True)
_BRIEF = GuideConfig()  # In a few minutes, a small network learns more, and only of noise.
_BRIEF_MINUTES, _BRIEF_BATCHES = 10, 1000
# With less than these, a guide cannot learn enough, and is not worth compiling.
_FEWEST_BATCHES, _FEWEST_SECONDS = 60, 30
_RATE = 4e-3
_VALIDATION_BATCHES = (4, 24)
# On the validation mixtures. A guide that gains less is no better a start for EM than the noise floor.
_USEFUL_GAIN_DB = 4.0


class GuideLearner(Learner):
    name = "guide"

    def __init__(self, start: GuideSnapshot | None, settings: TrainingSettings, *, causal: bool, seed: int) -> None:
        self._causal, self._seed, self._warm = causal, seed, start is not None
        self._start = start if start is not None and start.config.causal == causal else None
        super().__init__(settings, _RATE, warm=self._start is not None)
        self.model = start and Guide.restore(start.as_causal() if causal else start)

    def best(self) -> StoredNetwork:
        return GuideSnapshot(self.model.config, self.record.best_weights).stored()

    def usable(self) -> StoredNetwork | None:
        """The best guide so far if it helps, and else the one that the training started from."""
        if self.has_learned():
            return self.best()
        return self._start.stored() if self._start else None

    def has_learned(self) -> bool:
        return bool(self.record.epochs) and self.record.at_best("val_gain") >= _USEFUL_GAIN_DB

    def resume_from(self, best: StoredNetwork) -> None:
        if (saved := GuideSnapshot.checked(best)).config.causal != self._causal:
            raise ValueError(OTHER_SETTINGS)
        self.model = Guide.restore(saved)

    def shortfall(self, data: TrainingData, seconds: float) -> str:
        if self.record.epochs:
            return ""
        if (batches := self.settings.max_epochs * batches_per_epoch(data.speech)) < _FEWEST_BATCHES:
            return f"this speech and max_epochs give it only {batches} batches"
        return f"max_minutes leaves it only {max(seconds, 0):.0f} s" if seconds < _FEWEST_SECONDS else ""

    def prepare(self, data: TrainingData, seed: int) -> tuple[Mixtures, tf.data.Dataset]:
        per_epoch, settings = batches_per_epoch(data.speech), self.settings
        minutes = (settings.max_minutes or math.inf) * settings.guide_share
        brief = not self._warm and (minutes < _BRIEF_MINUTES or settings.max_epochs * per_epoch < _BRIEF_BATCHES)
        if self.model is None:
            config = _BRIEF if brief else replace(_FULL, full_band=any(part.is_wide for part in data.speech))
            self.model = Guide(seed=self._seed, **asdict(config.as_causal() if self._causal else config))
        data = replace(data, rooms=[(rooms.trimmed(*room), room[1]) for room in data.rooms])
        train = Mixtures(data, self.model.config, (seed, 0), warm=self._warm, brief=brief)
        # The same generated noise in every training, so that the gain can be held against a fixed bar.
        held_out = Mixtures(TrainingData(data.corpus, data.held_out), self.model.config, (0, 1))
        return train, self.dataset(held_out, range(np.clip(per_epoch // 10, *_VALIDATION_BATCHES))).cache()

    def _batch_shape(self, first: tuple[int, ...]) -> tuple[int | None, ...]:
        return (None, None, *first[2:])

    def _new_optimizer(self) -> keras.optimizers.Optimizer:
        return soap(self.rate, 10.0, 0.03, refresh_every=30)
