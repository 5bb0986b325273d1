"""The priors and E-steps that the parameters `model` and `algorithm` name."""

from typing import Any

from keras_rvae.parameters.settings import check_values
from keras_rvae.rvae.estep import EStep
from keras_rvae.rvae.ffnn import FFNNVAE
from keras_rvae.rvae.langevin import Langevin
from keras_rvae.rvae.mcem import MCEM
from keras_rvae.rvae.peem import PEEM
from keras_rvae.rvae.prior import SpeechVAE
from keras_rvae.rvae.recurrent import BRNNVAE, RNNVAE
from keras_rvae.rvae.svi import SVI
from keras_rvae.rvae.vem import VEM

MODELS: dict[str, type[SpeechVAE]] = {"ffnn": FFNNVAE, "rnn": RNNVAE, "brnn": BRNNVAE}
_ESTEPS: dict[str, EStep] = {"vem": VEM(), "peem": PEEM(), "svi": SVI(), "mcem": MCEM(), "langevin": Langevin()}


def class_of(model: Any) -> type[SpeechVAE]:
    if isinstance(model, type) and issubclass(model, SpeechVAE):
        return model
    check_values(model=model)
    return MODELS[model]


def estep_for(algorithm: str | EStep, model_class: type[SpeechVAE] | None) -> EStep:
    """The E-step that `algorithm` names, checked against the prior if that is known."""
    if not isinstance(algorithm, EStep):
        check_values(algorithm=algorithm)
        algorithm = _ESTEPS[algorithm]
    if isinstance(algorithm, MCEM) and model_class is not None and not model_class.frame_wise:
        raise ValueError(
            f"algorithm 'mcem' needs model='ffnn': it samples each frame alone, and {model_class.__name__} is recurrent"
        )
    return algorithm
