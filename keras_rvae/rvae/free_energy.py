"""The two terms of the variational free energy, as the paper develops it in section 2.2."""

import numpy as np

from keras_rvae.backend import tf
from keras_rvae.signal.stft import N_BINS

POWER_FLOOR = 1e-8
"""Added to powers and variances, so that digital silence has a finite divergence."""

_LINEAR_ABOVE = 8.0
_INAUDIBLE = 1e-4  # This is about 50 dB under the reference level.
_BIN_WEIGHTS = 1 / (1 + np.arange(N_BINS, dtype=np.float32) / 48)  # the density of the mel scale, nearly


def itakura_saito(power: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
    """d_IS(a, b) = a/b - ln(a/b) - 1, element by element."""
    ratio = power / variance
    return ratio - tf.math.log(ratio) - 1.0


def tuned_divergence(power: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
    """d_IS, changed to spend a small network on what is heard.

    Low bins weigh more, and nothing is gained by modelling what is inaudible. Above a log-ratio of
    8, exp() goes on along its tangent, so that one badly predicted bin cannot wreck a step.
    """
    log_ratio = tf.math.log(power / (variance + _INAUDIBLE))
    bounded = tf.minimum(log_ratio, _LINEAR_ABOVE)
    ratio = tf.exp(bounded) * (1.0 + log_ratio - bounded)
    return _BIN_WEIGHTS / _BIN_WEIGHTS.mean() * (ratio - log_ratio - 1.0)


def gaussian_kl(mean: tf.Tensor, log_variance: tf.Tensor) -> tf.Tensor:
    """KL(N(mean, variance) || N(0, I)), summed over the last axis."""
    return 0.5 * tf.reduce_sum(tf.square(mean) + tf.exp(log_variance) - log_variance - 1.0, axis=-1)


def prior_energy(z: tf.Tensor) -> tf.Tensor:
    """-ln p(z) under N(0, I), up to a constant, summed over the last axis."""
    return 0.5 * tf.reduce_sum(tf.square(z), axis=-1)


def reparametrize(mean: tf.Tensor, log_variance: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
    """Turn standard normal `noise` into a differentiable draw from N(mean, variance)."""
    return mean + tf.exp(0.5 * log_variance) * noise
