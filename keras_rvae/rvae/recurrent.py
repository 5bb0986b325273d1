"""The recurrent priors of Leglaive, Alameda-Pineda, Girin and Horaud (ICASSP 2020), section 2."""

from typing import Any

from keras_rvae.backend import keras, tf
from keras_rvae.backend.loops import swap_time_and_batch
from keras_rvae.rvae.layers import LSTM, Affine, project
from keras_rvae.rvae.prior import Posterior, SpeechVAE
from keras_rvae.rvae.recurrences import sample_recursively
from keras_rvae.signal.stft import N_BINS


class _RecurrentVAE(SpeechVAE):
    bidirectional: bool

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        units, latent_dim = self.hidden_units, self.latent_dim
        self.observation = [LSTM(N_BINS, units, "observation_backward", reverse=True)]
        if self.bidirectional:
            self.observation.append(LSTM(N_BINS, units, "observation_forward"))
        self.prediction = LSTM(latent_dim, units, "prediction")
        self.update = Affine((len(self.observation) + 1) * units, units, "update")
        self.heads = Affine(units, 2 * latent_dim, "heads")
        self.generator = [LSTM(latent_dim, units, "generator_forward")]
        if self.bidirectional:
            self.generator.append(LSTM(latent_dim, units, "generator_backward", reverse=True))
        self.spectrum = Affine(len(self.generator) * units + self.decoder_skip * latent_dim, N_BINS, "spectrum")
        self.build()

    @property
    def encoder_weights(self) -> list[keras.Variable]:
        layers: tuple[keras.layers.Layer, ...] = (*self.observation, self.prediction, self.update, self.heads)
        return [weight for layer in layers for weight in layer.weights]

    def encode(self, power: tf.Tensor, noise: tf.Tensor, valid: tf.Tensor | None = None) -> Posterior:
        features = swap_time_and_batch(self.features(power))
        observed = tf.concat([layer(features, valid) for layer in self.observation], axis=-1)
        # The update block's kernel has a part for each block, and one needs no loop over time.
        for_observed, for_predicted = tf.split(self.update.kernel, [observed.shape[-1], self.hidden_units])
        z, moments = sample_recursively(
            project(observed, for_observed, self.update.bias),
            swap_time_and_batch(noise),
            for_predicted,
            tf.convert_to_tensor(self.heads.kernel),
            tf.convert_to_tensor(self.heads.bias),
            tf.concat([self.prediction.kernel, self.prediction.recurrent_kernel], axis=0),
            tf.convert_to_tensor(self.prediction.bias),
        )
        return Posterior(swap_time_and_batch(z), *tf.split(swap_time_and_batch(moments), 2, axis=-1))

    def decode(self, z: tf.Tensor, valid: tf.Tensor | None = None) -> tf.Tensor:
        z = swap_time_and_batch(z)
        hidden = [layer(z, valid) for layer in self.generator]
        return self.spectrum(swap_time_and_batch(tf.concat([*hidden, z] if self.decoder_skip else hidden, axis=-1)))


@keras.saving.register_keras_serializable("keras_rvae")
class RNNVAE(_RecurrentVAE):
    """A causal decoder and an anti-causal observation block. See `SpeechVAE` for the parameters."""

    bidirectional = False


@keras.saving.register_keras_serializable("keras_rvae")
class BRNNVAE(_RecurrentVAE):
    """A bidirectional decoder and observation block. See `SpeechVAE` for the parameters."""

    bidirectional = True
