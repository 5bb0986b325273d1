"""The NMF noise model and the M-step: Leglaive et al. (2020), section 3 and appendix B.

Arrays have frames before bins, so W and H are the transposes of the paper's. `speech` is v_s for
R draws of z, shaped (R, pieces, frames, bins).
"""

from typing import NamedTuple

from keras_rvae.backend import tf
from keras_rvae.rvae.free_energy import POWER_FLOOR

_TINY = 1e-20
_STEADINESS = 0.15
_PAUSE_PREFERENCE = 0.5


class NoiseModel(NamedTuple):
    W: tf.Tensor  # (K, bins)
    H: tf.Tensor  # (pieces, frames, K)
    g: tf.Tensor  # (pieces, frames, 1)
    known_noise: tf.Tensor | float = 0.0  # (pieces, frames, bins): set by the guide, and left alone by EM

    def noise_variance(self) -> tf.Tensor:
        product = tf.reshape(_rows(self.H) @ self.W, (*self.H.shape[:-1], self.W.shape[-1]))
        return product + (self.known_noise + POWER_FLOOR)

    def mixture_variance(self, speech: tf.Tensor) -> tf.Tensor:
        """v_x = g v_s + WH, and the noise that the guide has found."""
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


def m_step(
    model: NoiseModel, power: tf.Tensor, speech: tf.Tensor, counted: tf.Tensor, *, gain: bool, tuned: bool = False
) -> NoiseModel:
    """H, then W, then g if `gain`. `counted` weighs each bin of each frame, and is 0 on padding.

    The `tuned` updates take longer steps, and keep the noise model from learning the speech.
    """
    if tuned:
        model = update_H(model, power, speech, counted, exponent=1.0, steadiness=_STEADINESS)
        model = update_W(model, power, speech, counted * _noise_share(model, speech) ** _PAUSE_PREFERENCE, exponent=1.0)
    else:
        model = update_W(update_H(model, power, speech, counted), power, speech, counted)
    return update_g(model, power, speech, counted) if gain else model


def update_H(
    model: NoiseModel,
    power: tf.Tensor,
    speech: tf.Tensor,
    counted: tf.Tensor,
    exponent: float = 0.5,
    steadiness: float = 0.0,
) -> NoiseModel:
    """`steadiness` adds that many times H + 1/H to the criterion, which resists rising far above the floor."""
    up, down = (
        tf.reshape(tf.matmul(_rows(tf.reduce_sum(part, axis=0)), model.W, transpose_b=True), model.H.shape)
        for part in _slope_parts(model, power, speech, counted)
    )
    if steadiness:
        up, down = up + steadiness / tf.square(model.H), down + steadiness
    return model._replace(H=model.H * _factor(up, down, exponent))


def update_W(
    model: NoiseModel, power: tf.Tensor, speech: tf.Tensor, counted: tf.Tensor, exponent: float = 0.5
) -> NoiseModel:
    up, down = (_rows(tf.reduce_sum(part, axis=0)) for part in _slope_parts(model, power, speech, counted))
    H = tf.transpose(_rows(model.H))
    return model._replace(W=model.W * _factor(H @ up, H @ down, exponent))


def update_g(model: NoiseModel, power: tf.Tensor, speech: tf.Tensor, counted: tf.Tensor) -> NoiseModel:
    up, down = (tf.reduce_sum(speech * part, axis=(0, -1)) for part in _slope_parts(model, power, speech, counted))
    return model._replace(g=model.g * _factor(up, down, 0.5)[..., None])


def _noise_share(model: NoiseModel, speech: tf.Tensor) -> tf.Tensor:
    """Of each frame's modelled power: near 1 in the pauses of the speech."""
    noise = tf.reduce_sum(model.H * tf.reduce_sum(model.W, axis=-1), axis=-1, keepdims=True) + POWER_FLOOR
    return noise / (noise + model.g * tf.reduce_mean(tf.reduce_sum(speech, axis=-1, keepdims=True), axis=0))


def _slope_parts(
    model: NoiseModel, power: tf.Tensor, speech: tf.Tensor, counted: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """|x|^2 / v_x^2 and 1 / v_x: the negative and the positive part of the criterion's slope."""
    inverse = 1 / model.mixture_variance(speech)
    return counted * power * inverse * inverse, counted * inverse


def _factor(up: tf.Tensor, down: tf.Tensor, exponent: float) -> tf.Tensor:
    # Where nothing is counted, both are 0 and the parameter stays.
    return ((up + _TINY) / (down + _TINY)) ** exponent


def _rows(array: tf.Tensor) -> tf.Tensor:
    return tf.reshape(array, (-1, array.shape[-1]))
