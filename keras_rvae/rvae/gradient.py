"""The E-steps that descend the free energy by Adam differ only in what they optimise."""

from typing import NamedTuple

from keras_rvae.backend import tf
from keras_rvae.rvae.estep import EStep, Problem, next_seed
from keras_rvae.rvae.noise import Mixture

_EPSILON = 1e-8
_WARM_UP_STEPS = 4


class AdamState(NamedTuple):
    """Keras's Adam keeps this in variables, which threads could not share."""

    parameters: list[tf.Tensor]
    means: list[tf.Tensor]
    squares: list[tf.Tensor]
    count: tf.Tensor

    def descend(self, gradients: list[tf.Tensor], step_size: tf.Tensor, betas: tuple[float, float]) -> "AdamState":
        count = self.count + 1
        means = [betas[0] * mean + (1 - betas[0]) * g for mean, g in zip(self.means, gradients, strict=True)]
        squares = [
            betas[1] * square + (1 - betas[1]) * g * g for square, g in zip(self.squares, gradients, strict=True)
        ]
        rate = step_size * tf.sqrt(1 - betas[1] ** count) / (1 - betas[0] ** count)
        parameters = [
            parameter - rate * mean / (tf.sqrt(square) + _EPSILON)
            for parameter, mean, square in zip(self.parameters, means, squares, strict=True)
        ]
        return AdamState(parameters, means, squares, count)


class GradientEStep(EStep):
    def initial_parameters(self, problem: Problem) -> list[tf.Tensor]:
        raise NotImplementedError

    def draw(self, problem: Problem, parameters: list[tf.Tensor], noise: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """z, made from standard normal `noise`, and each frame's cost under the prior."""
        raise NotImplementedError

    def start(self, problem: Problem) -> AdamState:
        parameters = self.initial_parameters(problem)
        zeros = [tf.zeros_like(parameter) for parameter in parameters]
        return AdamState(parameters, zeros, zeros, tf.constant(0.0))

    def step(
        self, problem: Problem, state: AdamState, noise_model: Mixture, seed: tf.Tensor
    ) -> tuple[AdamState, tf.Tensor, tf.Tensor]:
        def evaluate(parameters: list[tf.Tensor], index: tf.Tensor | int) -> tuple[tf.Tensor, tf.Tensor]:
            noise = tf.random.stateless_normal(problem.latent_shape, next_seed(seed, index))
            z, prior_cost = self.draw(problem, parameters, noise)
            return problem.speech_variance(z), prior_cost

        def descend(index: tf.Tensor | int, state: AdamState) -> tuple[AdamState, tf.Tensor, tf.Tensor]:
            with tf.GradientTape() as tape:
                tape.watch(state.parameters)
                variance, prior_cost = evaluate(state.parameters, index)
                cost = problem.misfit(variance, noise_model) + problem.kl_weight * prior_cost
                total = tf.reduce_sum(cost * problem.valid)
            gradients = tape.gradient(total, state.parameters, unconnected_gradients=tf.UnconnectedGradients.ZERO)
            return (
                state.descend(gradients, _step_size(problem, state.count + 1), problem.adam_betas),
                variance,
                prior_cost,
            )

        if (last := problem.gradient_steps - 1) > 0:
            _, state = tf.while_loop(lambda i, _: i < last, lambda i, s: (i + 1, descend(i, s)[0]), (0, state))
        state, variance, prior_cost = descend(last, state)
        if problem.fresh_draws:
            variance, prior_cost = evaluate(state.parameters, last + 1)
        return state, variance[None], prior_cost


def _step_size(problem: Problem, count: tf.Tensor) -> tf.Tensor:
    """Steps that die away let the result settle, where steady ones would slowly hand the speech to the noise model."""
    scheduled = tf.minimum(1.0, count / _WARM_UP_STEPS) / (1 + tf.square(count / problem.step_decay))
    return problem.step_size * tf.where(tf.math.is_inf(problem.step_decay), 1.0, scheduled)
