"""The interface of a noise model, and the mixture that it is a part of: section 3.1 of the paper.

Arrays have frames before bins. `speech` is a variance for R draws of z, shaped (R, pieces, frames, bins).
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from keras_rvae.backend import tf
from keras_rvae.rvae.free_energy import POWER_FLOOR

if TYPE_CHECKING:
    from keras_rvae.rvae.estep import Problem

_TINY = 1e-20


class NoiseModel:
    """The noise's variance, and how EM fits it. Subclass it, and pass an instance as `noise_model`.

    The methods are traced into the compiled EM loop: use TensorFlow operations and no variables.
    Instances of one class with equal attributes share their compiled code.
    """

    def start(self, problem: "Problem") -> Any:
        """The first state: any nest of tensors."""
        raise NotImplementedError

    def variance(self, state: Any) -> tf.Tensor:
        """Shaped like `problem.power`, or so that it broadcasts to that."""
        raise NotImplementedError

    def update(self, problem: "Problem", state: Any, speech: tf.Tensor) -> Any:
        """The M-step: the next state, given g v_s. The mixture's variance also holds `problem.known_noise`."""
        raise NotImplementedError


@dataclass(frozen=True)
class Mixture:
    """v_x = g v_s + the noise, with the parameters as they stand. An E-step gets it as `noise_model`."""

    model: NoiseModel
    state: Any
    g: tf.Tensor  # (pieces, frames, 1)
    known_noise: tf.Tensor | float = 0.0

    def noise_variance(self) -> tf.Tensor:
        return self.model.variance(self.state) + (self.known_noise + POWER_FLOOR)

    def mixture_variance(self, speech: tf.Tensor) -> tf.Tensor:
        return self.g * speech + self.noise_variance()

    def misfit(self, power: tf.Tensor, speech: tf.Tensor, bin_weights: tf.Tensor) -> tf.Tensor:
        """The sum over bins of d_IS(|x|^2, v_x)."""

        @tf.custom_gradient
        def divergence(variance: tf.Tensor) -> tuple[tf.Tensor, object]:
            ratio = power / variance
            total = tf.reduce_sum(bin_weights * (ratio - tf.math.log(ratio) - 1), axis=-1)
            # The tape's own gradient would divide three times.
            return total, lambda upstream: upstream[..., None] * bin_weights * (1 - ratio) / variance

        return divergence(self.mixture_variance(speech))

    def mask(self, speech: tf.Tensor, noise_margin: tf.Tensor | float = 1.0) -> tf.Tensor:
        """The Wiener filter g v_s / v_x, averaged over the draws, with the noise taken `noise_margin` times."""
        return tf.reduce_mean(self.g * speech / (self.g * speech + noise_margin * self.noise_variance()), axis=0)

    def updated(self, problem: "Problem", speech: tf.Tensor, *, gain: bool) -> "Mixture":
        """The M-step: the noise, then g if `gain`."""
        fitted = replace(self, state=self.model.update(problem, self.state, self.g * speech))
        if not gain:
            return fitted
        parts = slope_parts(problem.power, fitted.mixture_variance(speech), problem.counted)
        up, down = (tf.reduce_sum(speech * part, axis=(0, -1)) for part in parts)
        return replace(fitted, g=self.g * step_factor(up, down, 0.5)[..., None])


def slope_parts(power: tf.Tensor, variance: tf.Tensor, counted: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """|x|^2 / v_x^2 and 1 / v_x: the negative and the positive part of the criterion's slope."""
    inverse = 1 / variance
    return counted * power * inverse * inverse, counted * inverse


def step_factor(up: tf.Tensor, down: tf.Tensor, exponent: float) -> tf.Tensor:
    """The factor of a multiplicative update. Where nothing is counted, both are 0 and the parameter stays."""
    return ((up + _TINY) / (down + _TINY)) ** exponent
