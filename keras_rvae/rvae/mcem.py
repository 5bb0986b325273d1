"""The Monte Carlo E-step of Leglaive, Girin and Horaud (MLSP 2018): a random walk for each frame."""

from collections.abc import Callable

from keras_rvae.backend import tf
from keras_rvae.rvae.estep import EStep, Problem, next_seed
from keras_rvae.rvae.free_energy import prior_energy
from keras_rvae.rvae.noise import Mixture

_DRAWS = 40
_BURN_IN = 30


class MCEM(EStep):
    step_size = 0.1  # the proposal's deviation: a variance of 0.01

    def start(self, problem: Problem) -> tf.Tensor:
        return problem.encode().mean

    def step(
        self, problem: Problem, state: tf.Tensor, noise_model: Mixture, seed: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        def energy(z: tf.Tensor) -> tf.Tensor:
            return problem.misfit(problem.speech_variance(z), noise_model) + problem.kl_weight * prior_energy(z)

        draws = metropolis_hastings(energy, state, problem.step_size, _DRAWS, seed)[_BURN_IN:]
        variances = tf.stack([problem.speech_variance(z) for z in tf.unstack(draws)])
        return draws[-1], variances, tf.reduce_mean(prior_energy(draws), axis=0)


def metropolis_hastings(
    energy: Callable[[tf.Tensor], tf.Tensor], start: tf.Tensor, deviation: tf.Tensor, n_draws: int, seed: tf.Tensor
) -> tf.Tensor:
    """Draws from the density exp(-energy(z)), with one chain for each vector on the last axis of `start`."""
    moves = deviation * tf.random.stateless_normal((n_draws, *start.shape), next_seed(seed, 0))
    thresholds = tf.math.log(tf.random.stateless_uniform((n_draws, *start.shape[:-1]), next_seed(seed, 1)))

    def walk(current: tuple[tf.Tensor, tf.Tensor], chance: tuple[tf.Tensor, tf.Tensor]) -> tuple[tf.Tensor, tf.Tensor]:
        (z, old_energy), (move, threshold) = current, chance
        new_energy = energy(z + move)
        accepted = threshold < old_energy - new_energy
        return tf.where(accepted[..., None], z + move, z), tf.where(accepted, new_energy, old_energy)

    return tf.scan(walk, (moves, thresholds), (start, energy(start)))[0]
