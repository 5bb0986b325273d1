"""The variational E-step of Leglaive et al. (2020), section 3.2: fine-tune a copy of the encoder."""

from keras_rvae.backend import tf
from keras_rvae.inference.estep import Problem
from keras_rvae.inference.gradient import GradientEStep
from keras_rvae.models.free_energy import gaussian_kl


class VEM(GradientEStep):
    step_size = 5e-4

    def initial_parameters(self, problem: Problem) -> list[tf.Tensor]:
        return problem.encoder_weights

    def draw(self, problem: Problem, parameters: list[tf.Tensor], noise: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        z, mean, log_variance = problem.encode(noise, parameters)
        return z, gaussian_kl(mean, log_variance)
