"""The Markov-chain E-step of Sadeghi and Serizel (ICASSP 2024): Langevin dynamics on z.

It moves all frames at once along the gradient, so unlike a random walk it suits recurrent priors too.
"""

from collections.abc import Callable

from keras_rvae.backend import tf
from keras_rvae.rvae.estep import EStep, Problem, next_seed
from keras_rvae.rvae.free_energy import prior_energy
from keras_rvae.rvae.noise import Mixture

# For each frame's z in a step. The fit is so steep far from the mode that a full one would diverge.
_LONGEST_DRIFT = 0.5


class Langevin(EStep):
    step_size = 5e-3

    def start(self, problem: Problem) -> tf.Tensor:
        return problem.encode().mean

    def step(
        self, problem: Problem, state: tf.Tensor, noise_model: Mixture, seed: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        def energy(z: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            variance = problem.speech_variance(z)
            cost = problem.valid * problem.misfit(variance, noise_model) + problem.kl_weight * prior_energy(z)
            return cost, variance

        def move(index: tf.Tensor | int, z: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            return langevin_step(energy, z, problem.step_size, next_seed(seed, index))

        if (last := problem.gradient_steps - 1) > 0:
            _, state = tf.while_loop(lambda i, _: i < last, lambda i, z: (i + 1, move(i, z)[0]), (0, state))
        moved, variance = move(last, state)
        if problem.fresh_draws:
            return moved, problem.speech_variance(moved)[None], prior_energy(moved)
        return moved, variance[None], prior_energy(state)


def langevin_step(
    energy: Callable[[tf.Tensor], tuple[tf.Tensor, tf.Tensor]], z: tf.Tensor, step_size: tf.Tensor, seed: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """z - (step / 2) grad E + sqrt(step) N(0, I), and what else `energy` gave at `z`."""
    with tf.GradientTape() as tape:
        tape.watch(z)
        cost, extra = energy(z)
    drift = tf.clip_by_norm(step_size / 2 * tape.gradient(cost, z), _LONGEST_DRIFT, axes=[-1])
    return z - drift + tf.sqrt(step_size) * tf.random.stateless_normal(z.shape, seed), extra
