"""The speech priors as Keras models."""

from keras_rvae.models.base import Posterior, SpeechVAE
from keras_rvae.models.ffnn import FFNNVAE
from keras_rvae.models.recurrent import BRNNVAE, RNNVAE

MODELS: dict[str, type[SpeechVAE]] = {"ffnn": FFNNVAE, "rnn": RNNVAE, "brnn": BRNNVAE}

__all__ = ["BRNNVAE", "FFNNVAE", "RNNVAE", "Posterior", "SpeechVAE"]
