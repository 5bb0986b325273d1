"""The variational E-step of Leglaive et al. (2020), section 3.2: fine-tune a copy of the encoder."""

from collections.abc import Mapping
from typing import Any

from keras_rvae.backend import tf
from keras_rvae.rvae.estep import Problem
from keras_rvae.rvae.free_energy import gaussian_kl
from keras_rvae.rvae.gradient import AdamState, GradientEStep

_PUBLISHED_STEP_SIZE = 1e-2


class VEM(GradientEStep):
    step_size = 5e-4

    def step_size_for(self, config: Mapping[str, Any]) -> float:
        # The published step suits an encoder that is fed the power, and wrecks one that is fed its logarithm.
        return self.step_size if config["log_input"] else _PUBLISHED_STEP_SIZE

    def initial_parameters(self, problem: Problem) -> list[tf.Tensor]:
        return problem.encoder_weights

    def latent(self, problem: Problem, state: AdamState) -> tf.Tensor:
        return problem.encode(None, state.parameters).mean

    def draw(self, problem: Problem, parameters: list[tf.Tensor], noise: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        z, mean, log_variance = problem.encode(noise, parameters)
        return z, gaussian_kl(mean, log_variance)
