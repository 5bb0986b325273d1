"""The point-estimate E-step of Kameoka et al. (2019), as in section 3.2 of the paper: optimise z itself."""

from keras_rvae.backend import tf
from keras_rvae.rvae.estep import Problem
from keras_rvae.rvae.free_energy import prior_energy
from keras_rvae.rvae.gradient import GradientEStep


class PEEM(GradientEStep):
    step_size = 0.15

    def initial_parameters(self, problem: Problem) -> list[tf.Tensor]:
        return [problem.encode().mean]

    def draw(self, problem: Problem, parameters: list[tf.Tensor], noise: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return parameters[0], prior_energy(parameters[0])
