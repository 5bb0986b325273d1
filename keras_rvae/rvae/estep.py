"""What an E-step is given and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from keras_rvae.backend import keras, tf
from keras_rvae.rvae.noise import Mixture
from keras_rvae.rvae.prior import Posterior, SpeechVAE


@dataclass(frozen=True)
class Problem:
    """One block of a recording, cut into pieces, and the prior.

    The prior's weights are tensors here, not variables, so nothing can change the fitted model.
    """

    model: SpeechVAE
    weights: Sequence[tf.Tensor]
    power: tf.Tensor  # (pieces, frames, 513): |x|^2
    encoder_input: tf.Tensor  # a first guess at the speech, shaped like `power`
    valid: tf.Tensor  # (pieces, frames): 0 on padding
    bin_weights: tf.Tensor  # (513,): 0 outside the recording's band
    kl_weight: tf.Tensor
    step_size: tf.Tensor
    step_decay: tf.Tensor  # It is infinite for a constant step.
    gradient_steps: int
    adam_betas: tuple[float, float]
    fresh_draws: bool
    known_noise: tf.Tensor | float = 0.0  # The guide sets this part of the noise, and EM leaves it alone.
    first_factors: Sequence[tf.Tensor] = ()  # W and H, from which the NMF starts

    @property
    def counted(self) -> tf.Tensor:
        """The weight of each bin of each frame in the fit."""
        return self.valid[..., None] * self.bin_weights

    @property
    def latent_shape(self) -> tuple[int, ...]:
        return (*self.valid.shape, self.model.latent_dim)

    @property
    def encoder_weights(self) -> list[tf.Tensor]:
        by_variable = dict(zip(map(id, self.model.weights), self.weights, strict=True))
        return [by_variable[id(variable)] for variable in self.model.encoder_weights]

    def encode(self, noise: tf.Tensor | None = None, encoder_weights: Sequence[tf.Tensor] = ()) -> Posterior:
        """The encoder's posterior: along its mean unless there is `noise`, and with other weights if given."""
        with self._scope(encoder_weights):
            noise = tf.zeros(self.latent_shape) if noise is None else noise
            return self.model.encode(self.encoder_input, noise, self.valid)

    def speech_variance(self, z: tf.Tensor) -> tf.Tensor:
        """v_s(z), shaped like `power`."""
        with self._scope():
            return tf.exp(self.model.decode(z, self.valid))

    def misfit(self, speech_variance: tf.Tensor, noise_model: Mixture) -> tf.Tensor:
        """Each frame's Itakura-Saito divergence between the recording and the mixture model."""
        return noise_model.misfit(self.power, speech_variance, self.bin_weights)

    def _scope(self, encoder_weights: Sequence[tf.Tensor] = ()) -> keras.StatelessScope:
        # Of two values for one variable, the later counts.
        pairs = [*zip(self.model.weights, self.weights, strict=True), *zip(self.model.encoder_weights, encoder_weights)]  # noqa: B905
        return keras.StatelessScope(pairs)


class EStep:
    """A way to infer z. Subclass it, and pass an instance as `algorithm`.

    Its methods are traced into the compiled EM loop: use TensorFlow operations, stateless random
    draws and no variables. Instances of one class with equal attributes share their compiled code.
    """

    step_size: float = 1e-2
    """Stands in when the enhancer's `step_size` is None."""

    def step_size_for(self, config: Mapping[str, Any]) -> float:
        """`step_size`, unless it depends on the prior, whose `get_config()` this is."""
        return self.step_size

    def start(self, problem: Problem) -> Any:
        """The first state: any nest of tensors."""
        raise NotImplementedError

    def step(
        self, problem: Problem, state: Any, noise_model: Mixture, seed: tf.Tensor
    ) -> tuple[Any, tf.Tensor, tf.Tensor]:
        """The next state, v_s for R draws of z as (R, pieces, frames, 513), and each frame's cost under the prior."""
        raise NotImplementedError

    def latent(self, problem: Problem, state: Any) -> tf.Tensor:
        """The z that `infer` reports: the first part of the state that is shaped like z, or else the encoder's mean."""
        parts = [part for part in tf.nest.flatten(state) if tuple(part.shape) == problem.latent_shape]
        return parts[0] if parts else problem.encode().mean

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"


def next_seed(seed: tf.Tensor, index: tf.Tensor | int) -> tf.Tensor:
    """A seed for stateless draws that differs for each `index`, also when nested."""
    return tf.stack([seed[0], seed[1] * 100_003 + tf.cast(index, seed.dtype) + 1])
