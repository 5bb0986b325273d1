"""A network in training, with its optimizer, its record and its data."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from keras_rvae.backend import keras, tf, xla_works
from keras_rvae.parameters.table import TrainingSettings
from keras_rvae.storage.model_file import StoredNetwork
from keras_rvae.training.callbacks import Record
from keras_rvae.training.corpus import TrainingData

OTHER_SETTINGS = "it was made with another model or other settings: resume with the same ones"

_WARM_START_FACTOR = 0.1


class Source(Protocol):
    per_epoch: int

    def batch(self, number: int) -> dict[str, np.ndarray]: ...


class Learner:
    """The model is compiled only once it is needed."""

    name: str
    model: Any

    def __init__(self, settings: TrainingSettings, rate: float, *, warm: bool) -> None:
        self.settings, self.record = settings, Record([])
        self.rate = settings.learning_rate or rate * _WARM_START_FACTOR**warm
        self._compiled = False

    def best(self) -> StoredNetwork:
        """The network of the best epoch."""
        raise NotImplementedError

    def usable(self) -> StoredNetwork | None:
        """What an enhancer should get of this training."""
        return self.best()

    def has_learned(self) -> bool:
        """Whether `usable` is the work of this training."""
        return bool(self.record.epochs)

    def resume_from(self, best: StoredNetwork) -> None:
        """Raises ValueError if a checkpoint with this network is of another training."""
        raise NotImplementedError

    def shortfall(self, data: TrainingData, seconds: float) -> str:
        """Why a training on this budget is not worth starting, if it is not."""
        return ""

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

    def prepare(self, data: TrainingData, seed: int) -> tuple[Source, tf.data.Dataset]:
        """The batches to train on, and those to validate on. From here on there is a `model`."""
        raise NotImplementedError

    def fit(self, batches: Source, validation: tf.data.Dataset, callbacks: Sequence[keras.callbacks.Callback]) -> None:
        done, last, steps = self.record.epochs, self.settings.max_epochs, batches.per_epoch
        self.model.fit(
            self.dataset(batches, range(done * steps, (last + 1) * steps)),
            validation_data=validation,
            initial_epoch=done,
            epochs=last,
            steps_per_epoch=steps,
            callbacks=list(callbacks),
            shuffle=False,
            verbose=0,
        )

    def dataset(self, source: Source, numbers: range) -> tf.data.Dataset:
        """The batches with these numbers, made while the last ones are in use."""
        first = source.batch(numbers.start)
        dtypes = [np.complex64 if array.dtype.kind == "c" else np.float32 for array in first.values()]

        def arrays(number: int) -> list[np.ndarray]:
            return [np.asarray(*pair) for pair in zip(source.batch(int(number)).values(), dtypes, strict=True)]

        def load(number: tf.Tensor) -> dict[str, tf.Tensor]:
            loaded = tf.nest.flatten(tf.numpy_function(arrays, [number], dtypes, stateful=False))
            shapes = [self._batch_shape(array.shape) for array in first.values()]
            return dict(zip(first, map(tf.ensure_shape, loaded, shapes), strict=True))

        options = tf.data.Options()
        options.autotune.enabled = False  # The tuner's thread would hold up the end of `fit` by as much as a minute.
        dataset = tf.data.Dataset.range(numbers.start, numbers.stop)
        return dataset.map(tf.autograph.experimental.do_not_convert(load)).prefetch(2).with_options(options)

    def _batch_shape(self, first: tuple[int, ...]) -> tuple[int | None, ...]:
        return first

    def _new_optimizer(self) -> keras.optimizers.Optimizer:
        raise NotImplementedError
