"""Speech enhancement with a recurrent variational autoencoder that learns from clean speech alone."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

# A pickled pipeline of format 1 names this module for its STFT, before anything could run a migration.
sys.modules[f"{__name__}.steps"] = sys.modules[__name__]

if TYPE_CHECKING:
    from keras_rvae import datasets, metrics, plot
    from keras_rvae.estimator.enhancer import RVAEEnhancer
    from keras_rvae.estimator.steps import STFT, InverseSTFT
    from keras_rvae.live.enhancer import LiveEnhancer, process_streams
    from keras_rvae.pipeline.inference import Inference
    from keras_rvae.pipeline.separation import Separation
    from keras_rvae.rvae.estep import EStep
    from keras_rvae.rvae.ffnn import FFNNVAE
    from keras_rvae.rvae.noise import NoiseModel
    from keras_rvae.rvae.prior import Posterior, SpeechVAE
    from keras_rvae.rvae.recurrent import BRNNVAE, RNNVAE
    from keras_rvae.signal.stft import istft, stft

__all__ = [
    "BRNNVAE",
    "FFNNVAE",
    "RNNVAE",
    "STFT",
    "EStep",
    "Inference",
    "InverseSTFT",
    "LiveEnhancer",
    "NoiseModel",
    "Posterior",
    "RVAEEnhancer",
    "Separation",
    "SpeechVAE",
    "datasets",
    "istft",
    "metrics",
    "plot",
    "process_streams",
    "stft",
]

# Names load on first use, because TensorFlow takes seconds to import.
_HOMES = {
    # All priors come at once, so that Keras knows each of them when it loads a model.
    **dict.fromkeys(("BRNNVAE", "FFNNVAE", "RNNVAE", "SpeechVAE"), "rvae.catalogue"),
    "Inference": "pipeline.inference",
    "NoiseModel": "rvae.noise",
    "Posterior": "rvae.prior",
    **dict.fromkeys(("STFT", "InverseSTFT"), "estimator.steps"),
    **dict.fromkeys(("stft", "istft"), "signal.stft"),
    "EStep": "rvae.estep",
    **dict.fromkeys(("LiveEnhancer", "process_streams"), "live.enhancer"),
    "RVAEEnhancer": "estimator.enhancer",
    "Separation": "pipeline.separation",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
