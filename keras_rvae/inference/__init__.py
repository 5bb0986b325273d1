"""Enhancement of one block: the EM loop, its E-steps and the noise model."""

from keras_rvae.inference.estep import EStep
from keras_rvae.inference.langevin import Langevin
from keras_rvae.inference.mcem import MCEM
from keras_rvae.inference.peem import PEEM
from keras_rvae.inference.svi import SVI
from keras_rvae.inference.vem import VEM
from keras_rvae.models import SpeechVAE
from keras_rvae.parameters.settings import check_values

_ESTEPS: dict[str, EStep] = {"vem": VEM(), "peem": PEEM(), "svi": SVI(), "mcem": MCEM(), "langevin": Langevin()}

__all__ = ["EStep", "estep_for"]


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
