"""Plug in a prior and an E-step of your own, then train, save, load and enhance as usual."""

import keras
import tensorflow as tf

from keras_rvae import EStep, Posterior, RVAEEnhancer, SpeechVAE, datasets, metrics


@keras.saving.register_keras_serializable("example")  # needed only for save and load
class DeepVAE(SpeechVAE):
    """A frame-wise prior with two hidden layers on each side."""

    frame_wise = True

    def __init__(self, **config):
        super().__init__(**config)
        self.encoder = self.network(2 * self.latent_dim)
        self.decoder = self.network(513)

    def network(self, n_outputs):
        hidden = [keras.layers.Dense(self.hidden_units, "tanh") for _ in range(2)]
        return keras.Sequential([*hidden, keras.layers.Dense(n_outputs)])

    @property
    def encoder_weights(self):
        return self.encoder.trainable_weights

    def encode(self, power, noise, valid=None):
        mean, log_variance = tf.split(self.encoder(self.features(power)), 2, axis=-1)
        return Posterior(mean + tf.exp(log_variance / 2) * noise, mean, log_variance)

    def decode(self, z, valid=None):
        return 4 * self.decoder(z) - 3  # the spread and centre of speech's log-power, which speeds up training


class Langevin(EStep):
    """One step of Langevin dynamics on z in each iteration."""

    step_size = 1e-3

    def start(self, problem):
        return problem.encode().mean

    def step(self, problem, z, noise_model, seed):
        with tf.GradientTape() as tape:
            tape.watch(z)
            variance = problem.speech_variance(z)
            prior_cost = tf.reduce_sum(z**2, axis=-1) / 2
            cost = problem.valid * (problem.misfit(variance, noise_model) + problem.kl_weight * prior_cost)
        shake = tf.sqrt(2 * problem.step_size) * tf.random.stateless_normal(z.shape, seed)
        slope = tf.clip_by_value(tape.gradient(cost, z), -100, 100)
        return z - problem.step_size * slope + shake, variance[None], prior_cost


noisy, clean, _ = datasets.load_sample()
# These few seconds of speech only show the mechanics. A useful prior needs hours, and then bears more iterations.
training = {"max_epochs": 40, "batch_size": 4, "sequence_length": 10, "encoder_noise": False, "augment": False}
RVAEEnhancer(DeepVAE, n_iter=5, **training).fit(list(clean.reshape(4, -1))).save("deep.rvae")

enhancer = RVAEEnhancer.load("deep.rvae")
print(f"noisy: {metrics.si_sdr(clean, noisy):.1f} dB")
for algorithm in ("vem", Langevin()):
    print(f"{algorithm}: {enhancer.set_params(algorithm=algorithm).score(noisy, clean):.1f} dB")
