"""Stochastic variational inference (Hoffman et al., 2013) from the encoder's guess (Kim et al., 2018).

Each frame's mean and log-variance are optimised directly, so the encoder runs only once.
"""

from keras_rvae.backend import tf
from keras_rvae.rvae.estep import Problem
from keras_rvae.rvae.free_energy import gaussian_kl, reparametrize
from keras_rvae.rvae.gradient import GradientEStep


class SVI(GradientEStep):
    step_size = 0.3

    def initial_parameters(self, problem: Problem) -> list[tf.Tensor]:
        posterior = problem.encode()
        return [posterior.mean, posterior.log_variance]

    def draw(self, problem: Problem, parameters: list[tf.Tensor], noise: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        mean, log_variance = parameters
        return reparametrize(mean, log_variance, noise), gaussian_kl(mean, log_variance)
