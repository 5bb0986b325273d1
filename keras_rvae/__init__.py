"""Speech enhancement with a recurrent variational autoencoder that learns from clean speech alone."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from keras_rvae import datasets, metrics, plot
    from keras_rvae.audio.stft import istft, stft
    from keras_rvae.estimator import RVAEEnhancer
    from keras_rvae.inference.estep import EStep
    from keras_rvae.models import BRNNVAE, FFNNVAE, RNNVAE, Posterior, SpeechVAE
    from keras_rvae.separation import Separation
    from keras_rvae.steps import STFT, InverseSTFT

__all__ = [
    "BRNNVAE",
    "FFNNVAE",
    "RNNVAE",
    "STFT",
    "EStep",
    "InverseSTFT",
    "Posterior",
    "RVAEEnhancer",
    "Separation",
    "SpeechVAE",
    "datasets",
    "istft",
    "metrics",
    "plot",
    "stft",
]

# Names load on first use, because TensorFlow takes seconds to import.
_HOMES = {
    **dict.fromkeys(("BRNNVAE", "FFNNVAE", "RNNVAE", "Posterior", "SpeechVAE"), "models"),
    **dict.fromkeys(("STFT", "InverseSTFT"), "steps"),
    **dict.fromkeys(("stft", "istft"), "audio.stft"),
    "EStep": "inference.estep",
    "RVAEEnhancer": "estimator",
    "Separation": "separation",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
