"""A prior as plain data, which can be stored, pickled and sent to a worker."""

import functools
import random
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from keras_rvae.backend import enhancing_device, in_float32, keras, tf
from keras_rvae.parameters.settings import ARCHITECTURE
from keras_rvae.rvae.catalogue import MODELS
from keras_rvae.rvae.prior import SpeechVAE
from keras_rvae.storage.model_file import StoredNetwork, check_weights

T = TypeVar("T")

_SEEDING = threading.Lock()


@dataclass(frozen=True, eq=False)
class PriorSnapshot:
    model_class: type[SpeechVAE]
    config: dict[str, Any]
    weights: list[np.ndarray]

    @classmethod
    def of(cls, model: SpeechVAE) -> "PriorSnapshot":
        config = {key: value for key, value in model.get_config().items() if key != "name"}
        return cls(type(model), config, model.get_weights())

    def restore(self, *, for_training: bool = False) -> SpeechVAE:
        with nullcontext() if for_training else enhancing_device():
            model = new_model(self.model_class, self.config)
            model.set_weights(self.weights)
        return model

    def parameters(self) -> dict[str, Any]:
        """The parameters of an enhancer that would train a prior like this one."""
        name = next((name for name, known in MODELS.items() if known is self.model_class), self.model_class)
        return {"model": name} | {key: self.config[key] for key in ARCHITECTURE if key in self.config}

    @property
    def custom_class(self) -> type[SpeechVAE] | None:
        return None if self.model_class in MODELS.values() else self.model_class

    @property
    def normalization(self) -> str:
        return str(self.config["normalization"])

    def __call__(self, power: np.ndarray) -> np.ndarray:
        """What the model gives when it is called. Repair runs a user's own class this way."""
        with enhancing_device():
            return np.asarray(_compiled(self)(power.astype(np.float32)))

    def stored(self, *, by_name: bool = True) -> StoredNetwork:
        """A pickle holds a custom class itself, so that need not have a registered name."""
        name = _name_of_class(self.model_class) if by_name or not self.custom_class else None
        return StoredNetwork(name, self.config, self.weights)

    @classmethod
    def checked(cls, stored: StoredNetwork, custom_class: type[SpeechVAE] | None = None) -> "PriorSnapshot":
        """The prior in a file. Raises ValueError unless the weights fit the architecture, which is not allocated."""
        model_class = custom_class or _class_named(stored.name)
        try:
            shapes = _on_its_own_thread(lambda: _shapes(model_class, stored.config))
        except (TypeError, ValueError, AttributeError) as error:
            raise ValueError(f"the prior's configuration is invalid ({error})") from error
        check_weights(stored.weights, shapes)
        return cls(model_class, stored.config, stored.weights)


@functools.lru_cache(maxsize=2)
def _compiled(prior: PriorSnapshot) -> Any:
    return tf.function(prior.restore().call, reduce_retracing=True, autograph=False)


def _shapes(model_class: type[SpeechVAE], config: dict[str, Any]) -> list[tuple[int, ...]]:
    with enhancing_device(), keras.StatelessScope(initialize_variables=False):
        return [tuple(weight.shape) for weight in new_model(model_class, config).weights]


def _on_its_own_thread(function: Callable[[], T]) -> T:
    """Keras keeps a list of uninitialized variables for each thread, and would allocate them with its next model."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


def new_model(model_class: type[SpeechVAE], config: dict[str, Any]) -> SpeechVAE:
    # Keras would take a "dtype" or the like from a file and deserialize objects with it.
    if reserved := sorted(config.keys() & {"dtype", "activity_regularizer", "input_shape", "input_dim", "trainable"}):
        raise ValueError(f"unexpected setting {reserved[0]!r}")
    # Keras seeds its initializers from Python's generator, which goes back to its owner untouched.
    with _SEEDING, in_float32():
        state = random.getstate()
        try:
            random.seed(config.get("seed"))
            model = model_class(**config)
            model.build()
        finally:
            random.setstate(state)
    return model


def _name_of_class(model_class: type[SpeechVAE]) -> str:
    """The name under which a model file records `model_class`."""
    for name, known in MODELS.items():
        if known is model_class:
            return name
    name = keras.saving.get_registered_name(model_class)
    if keras.saving.get_registered_object(name) is None:
        raise ValueError(f"to save a {name}, decorate the class with @keras.saving.register_keras_serializable()")
    return str(name)


def _class_named(name: object) -> type[SpeechVAE]:
    """The inverse of `_name_of_class`. It imports nothing: a custom class must be defined already."""
    found = (MODELS.get(name) or keras.saving.get_registered_object(name)) if isinstance(name, str) else None
    if not (isinstance(found, type) and issubclass(found, SpeechVAE)):
        raise ValueError(f"its prior, {name!r}, is unknown: for a custom prior, import its class first")
    return found
