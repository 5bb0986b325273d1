"""What every speech prior shares: the free energy as a Keras training step, and sampling."""

from typing import Any, NamedTuple

import numpy as np

from keras_rvae.backend import keras, tf
from keras_rvae.parameters.settings import ARCHITECTURE, check_values
from keras_rvae.rvae.free_energy import POWER_FLOOR, gaussian_kl, itakura_saito, tuned_divergence
from keras_rvae.rvae.graph import log_features
from keras_rvae.signal.stft import N_BINS


class Posterior(NamedTuple):
    """A draw from q(z | s) and the Gaussian it came from, each (batch, frames, latent_dim)."""

    z: tf.Tensor
    mean: tf.Tensor
    log_variance: tf.Tensor


class SpeechVAE(keras.Model):
    """A variational autoencoder of power spectrograms, shaped (batch, frames, 513).

    A subclass defines `encode`, `decode` and `encoder_weights`. Training needs no loss and no targets:
    ``model.compile(optimizer="adam"); model.fit(power)``.

    Parameters
    ----------
    latent_dim : int
        L, the size of each frame's latent vector.
    hidden_units : int
        The width of every hidden layer.
    log_input : bool
        Feed the encoder the log-power. The paper feeds it the power.
    decoder_skip : bool
        Let the decoder's output layer see z as well. The paper does not.
    normalization : {"speech", "peak"}
        The level that the model expects: a set power of the loud frames, or a waveform peak of 1
        as in the paper. `RVAEEnhancer` scales its audio to it.
    tuned_loss : bool
        Train on `tuned_divergence`, and not on the paper's plain Itakura-Saito term.
    kl_weight : float
        The weight of the KL term in training; 1 in the paper.
    seed : int or None
        Seeds the draws of z in training.
    """

    frame_wise = False
    """Whether each frame's variance depends on that frame's z alone, as MCEM needs."""

    def __init__(
        self,
        latent_dim: int = 32,
        hidden_units: int = 128,
        *,
        log_input: bool = True,
        decoder_skip: bool = True,
        normalization: str = "speech",
        tuned_loss: bool = True,
        kl_weight: float = 4.0,
        seed: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**{"dtype": "float32"} | kwargs)
        check_values(
            latent_dim=latent_dim,
            hidden_units=hidden_units,
            log_input=log_input,
            decoder_skip=decoder_skip,
            normalization=normalization,
            tuned_loss=tuned_loss,
            kl_weight=kl_weight,
        )
        self.latent_dim = latent_dim
        self.hidden_units = hidden_units
        self.log_input = log_input
        self.decoder_skip = decoder_skip
        self.normalization = normalization
        self.tuned_loss = tuned_loss
        self.kl_weight = kl_weight
        self.seed = seed
        self.draws = keras.random.SeedGenerator(seed)
        self.trackers = [keras.metrics.Mean(name=name, dtype="float32") for name in ("loss", "fit", "kl")]

    def encode(self, power: tf.Tensor, noise: tf.Tensor, valid: tf.Tensor | None = None) -> Posterior:
        """Draw z from q(z | s), using standard normal `noise` shaped like z.

        `valid`, (batch, frames), is 0 on the padding that may end a sequence and 1 elsewhere.
        """
        raise NotImplementedError

    def decode(self, z: tf.Tensor, valid: tf.Tensor | None = None) -> tf.Tensor:
        """The speech log-variances ln v_s(z), shaped (batch, frames, 513)."""
        raise NotImplementedError

    @property
    def encoder_weights(self) -> list[keras.Variable]:
        """The weights that `encode` uses: VEM fine-tunes a copy of them."""
        raise NotImplementedError

    def features(self, power: tf.Tensor) -> tf.Tensor:
        """What the encoder's first layer sees of `power`."""
        return log_features(power, keras.ops) if self.log_input else power

    def call(self, power: tf.Tensor) -> tf.Tensor:
        """The speech variances that the model gives `power`, through the posterior's mean."""
        sequences = _as_sequences(power)
        z = self.encode(sequences, tf.zeros(self._latent_shape(sequences))).z
        return tf.reshape(tf.exp(self.decode(z)), tf.shape(power))

    def build(self, input_shape: Any = None) -> None:
        """Create the weights of any layer that waits for its first input."""
        if not all(layer.built for layer in self._flatten_layers(include_self=False)):
            self.call(tf.ones((1, 2, N_BINS)))

    def free_energy(
        self, power: tf.Tensor, noise: tf.Tensor, encoder_input: tf.Tensor | None = None, masked: Any = 0.0
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The Itakura-Saito and KL terms of the negative free energy, each (batch, frames).

        The encoder may see a corrupted `encoder_input`. Errors under the level `masked` then count little.
        """
        posterior = self.encode(power if encoder_input is None else encoder_input, noise)
        variance, floor = tf.exp(self.decode(posterior.z)), masked + POWER_FLOOR
        fit = (tuned_divergence if self.tuned_loss else itakura_saito)(power + floor, variance + floor)
        return tf.reduce_sum(fit, axis=-1), gaussian_kl(posterior.mean, posterior.log_variance)

    def train_step(self, data: Any) -> dict[str, tf.Tensor]:
        with tf.GradientTape() as tape:
            # The optimizer sums the gradients of the replicas.
            loss = self._tracked_loss(data) / tf.distribute.get_strategy().num_replicas_in_sync
        weights = self.trainable_weights
        self.optimizer.apply(tape.gradient(loss, weights), weights)
        return {tracker.name: tracker.result() for tracker in self.trackers}

    def test_step(self, data: Any) -> dict[str, tf.Tensor]:
        self._tracked_loss(data)
        return {tracker.name: tracker.result() for tracker in self.trackers}

    @property
    def metrics(self) -> list[keras.metrics.Metric]:
        return list(self.trackers)

    def sample(self, n_frames: int = 100, n_samples: int = 1, *, seed: int | None = None) -> np.ndarray:
        """Spectrograms v_s(z) for z drawn from the prior, shaped (n_samples, n_frames, 513)."""
        z = np.random.default_rng(seed).standard_normal((n_samples, n_frames, self.latent_dim), dtype=np.float32)
        return np.exp(self.decode(tf.constant(z)).numpy())

    def get_config(self) -> dict[str, Any]:
        names = (*ARCHITECTURE, "kl_weight", "seed")
        return {"name": self.name} | {name: getattr(self, name) for name in names}

    def _tracked_loss(self, data: Any) -> tf.Tensor:
        """The mean loss per frame of a batch of powers, or of a dictionary of `free_energy`'s arguments."""
        batch = keras.utils.unpack_x_y_sample_weight(data)[0]
        extras = dict(batch) if isinstance(batch, dict) else {"power": batch}
        power = _as_sequences(extras.pop("power"))
        noise = keras.random.normal(self._latent_shape(power), dtype="float32", seed=self.draws)
        fit, kl = self.free_energy(power, noise, **extras)
        loss = fit + self.kl_weight * kl
        for tracker, per_frame in zip(self.trackers, (loss, fit, kl), strict=True):
            tracker.update_state(tf.reshape(per_frame, [-1]))
        return tf.reduce_mean(loss)

    def _latent_shape(self, power: tf.Tensor) -> tuple[Any, ...]:
        return (*keras.ops.shape(power)[:2], self.latent_dim)


def _as_sequences(power: tf.Tensor) -> tf.Tensor:
    """Accept lone frames, (batch, 513), as sequences of one frame."""
    if len(power.shape) not in (2, 3) or power.shape[-1] != N_BINS:
        raise ValueError(f"expected power spectrograms shaped (batch, frames, {N_BINS}), got {tuple(power.shape)}")
    power = tf.cast(power, tf.float32)
    return power[:, None] if len(power.shape) == 2 else power
