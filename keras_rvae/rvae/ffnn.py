"""The feed-forward prior, in which every frame stands alone."""

from typing import Any

from keras_rvae.backend import keras, tf
from keras_rvae.rvae.free_energy import reparametrize
from keras_rvae.rvae.layers import Affine
from keras_rvae.rvae.prior import Posterior, SpeechVAE
from keras_rvae.signal.stft import N_BINS


@keras.saving.register_keras_serializable("keras_rvae")
class FFNNVAE(SpeechVAE):
    """One tanh layer in the encoder and one in the decoder. See `SpeechVAE` for the parameters."""

    frame_wise = True

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        units, latent_dim = self.hidden_units, self.latent_dim
        self.observation = Affine(N_BINS, units, "observation")
        self.heads = Affine(units, 2 * latent_dim, "heads")
        self.generator = Affine(latent_dim, units, "generator")
        self.spectrum = Affine(units + self.decoder_skip * latent_dim, N_BINS, "spectrum")
        self.build()

    @property
    def encoder_weights(self) -> list[keras.Variable]:
        return [*self.observation.weights, *self.heads.weights]

    def encode(self, power: tf.Tensor, noise: tf.Tensor, valid: tf.Tensor | None = None) -> Posterior:
        mean, log_variance = tf.split(self.heads(tf.tanh(self.observation(self.features(power)))), 2, axis=-1)
        return Posterior(reparametrize(mean, log_variance, noise), mean, log_variance)

    def decode(self, z: tf.Tensor, valid: tf.Tensor | None = None) -> tf.Tensor:
        hidden = tf.tanh(self.generator(z))
        return self.spectrum(tf.concat([hidden, z], axis=-1) if self.decoder_skip else hidden)
