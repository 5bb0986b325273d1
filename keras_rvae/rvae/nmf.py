"""The NMF noise model and its M-step: Leglaive et al. (2020), section 3 and appendix B.

Arrays have frames before bins, so W and H are the transposes of the paper's.
"""

from dataclasses import dataclass
from typing import NamedTuple

from keras_rvae.backend import tf
from keras_rvae.rvae.estep import Problem
from keras_rvae.rvae.free_energy import POWER_FLOOR
from keras_rvae.rvae.noise import NoiseModel, slope_parts, step_factor

_STEADINESS = 0.15  # This times H + 1/H is added to the criterion, so the noise resists rising far above its floor.
_PAUSE_PREFERENCE = 0.5


class Factors(NamedTuple):
    W: tf.Tensor  # (K, bins)
    H: tf.Tensor  # (pieces, frames, K)


@dataclass(frozen=True)
class NMF(NoiseModel):
    """The `tuned` updates take longer steps, and keep it from learning the speech."""

    tuned: bool = False

    def start(self, problem: Problem) -> Factors:
        return Factors(*problem.first_factors)

    def variance(self, state: Factors) -> tf.Tensor:
        return tf.reshape(_rows(state.H) @ state.W, (*state.H.shape[:-1], state.W.shape[-1]))

    def update(self, problem: Problem, state: Factors, speech: tf.Tensor) -> Factors:
        state = self.update_H(problem, state, speech)
        return self.update_W(problem, state, speech)

    def update_H(self, problem: Problem, state: Factors, speech: tf.Tensor) -> Factors:
        parts = self._slope_parts(problem, state, speech, problem.counted)
        up, down = (tf.reshape(tf.matmul(part, state.W, transpose_b=True), state.H.shape) for part in parts)
        if self.tuned:
            up, down = up + _STEADINESS / tf.square(state.H), down + _STEADINESS
        return state._replace(H=state.H * step_factor(up, down, self._exponent))

    def update_W(self, problem: Problem, state: Factors, speech: tf.Tensor) -> Factors:
        counted = problem.counted * _noise_share(state, speech) ** _PAUSE_PREFERENCE if self.tuned else problem.counted
        (up, down), H = self._slope_parts(problem, state, speech, counted), tf.transpose(_rows(state.H))
        return state._replace(W=state.W * step_factor(H @ up, H @ down, self._exponent))

    @property
    def _exponent(self) -> float:
        return 1.0 if self.tuned else 0.5

    def _slope_parts(self, problem: Problem, state: Factors, speech: tf.Tensor, counted: tf.Tensor) -> list[tf.Tensor]:
        """Summed over the draws, with a row for each frame."""
        variance = speech + (self.variance(state) + (problem.known_noise + POWER_FLOOR))
        return [_rows(tf.reduce_sum(part, axis=0)) for part in slope_parts(problem.power, variance, counted)]


def _noise_share(state: Factors, speech: tf.Tensor) -> tf.Tensor:
    """The noise's share of each frame's modelled power, which is near 1 in the pauses of the speech."""
    noise = tf.reduce_sum(state.H * tf.reduce_sum(state.W, axis=-1), axis=-1, keepdims=True) + POWER_FLOOR
    return noise / (noise + tf.reduce_mean(tf.reduce_sum(speech, axis=-1, keepdims=True), axis=0))


def _rows(array: tf.Tensor) -> tf.Tensor:
    return tf.reshape(array, (-1, array.shape[-1]))
