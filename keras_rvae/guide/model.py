"""The guide as a Keras model, for training."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from keras_rvae.backend import keras, tf
from keras_rvae.backend.loops import swap_time_and_batch
from keras_rvae.guide.config import N_TAPS, GuideConfig, GuideSnapshot
from keras_rvae.guide.features import N_FINE
from keras_rvae.guide.loss import loss_terms, top_loss, unfiltered_error
from keras_rvae.guide.memory import gated_memory
from keras_rvae.guide.network import NORM_EPSILON, Network
from keras_rvae.signal.stft import N_BINS, RATE

_DRY_SHARE = 0.8  # The dry output gets most of the loss, as it is the default.
_TOP_WEIGHT = 0.3
_INITIAL_GAINS = {
    **{"across": 1.4, "gate": 1.4, "summary": 0.7, "memory": 0.7, "out": 0.7, "expand": 0.5},
    **{"mask": 0.3, "dry": 0.0, "taps": 0.0},
}


@keras.saving.register_keras_serializable("keras_rvae")
class Guide(keras.Model):
    """From features shaped (batch, frames, 6, 256) to the mask that takes out the noise, (batch, frames, 513).

    See `GuideConfig` for the arguments.
    """

    def __init__(self, *, seed: int | None = None, name: str | None = None, **config: Any) -> None:
        super().__init__(name=name, dtype="float32")
        self.config = GuideConfig(**config)
        rng = np.random.default_rng(seed)
        self.parts = {
            part: self.add_weight(shape=shape, initializer="zeros", name=part)
            for part, shape in self.config.shapes().items()
        }
        self.set_weights([_initial(part, shape, rng) for part, shape in self.config.shapes().items()])
        self.trackers = [keras.metrics.Mean(name=name, dtype="float32") for name in ("loss", "gain")]
        self.built = True

    @classmethod
    def restore(cls, snapshot: GuideSnapshot) -> "Guide":
        guide = cls(**asdict(snapshot.config))
        guide.set_weights(snapshot.weights)
        return guide

    def snapshot(self) -> GuideSnapshot:
        return GuideSnapshot(self.config, self.get_weights())

    def get_config(self) -> dict[str, Any]:
        return {"name": self.name} | asdict(self.config)

    def call(self, features: tf.Tensor) -> tf.Tensor:
        return swap_time_and_batch(self.all_outputs(swap_time_and_batch(features))["wet"])

    def all_outputs(self, low: tf.Tensor, top: tf.Tensor | None = None) -> dict[str, tf.Tensor]:
        """The outputs of `Network`. Arrays are (frames, batch, ...)."""
        n_frames, batch = keras.ops.shape(low)[:2]
        weights = {name: tf.convert_to_tensor(weight) for name, weight in self.parts.items()}
        outputs = Network(self.config, weights, _Operations(weights, n_frames))(low, top)
        return {name: tf.reshape(rows, (n_frames, batch, *rows.shape[1:])) for name, rows in outputs.items()}

    def train_step(self, data: dict[str, tf.Tensor]) -> dict[str, tf.Tensor]:
        with tf.GradientTape() as tape:
            loss = self._tracked_loss(data) / tf.distribute.get_strategy().num_replicas_in_sync
        weights = self.trainable_weights
        self.optimizer.apply(tape.gradient(loss, weights, unconnected_gradients="zero"), weights)
        return {tracker.name: tracker.result() for tracker in self.trackers}

    def test_step(self, data: dict[str, tf.Tensor]) -> dict[str, tf.Tensor]:
        self._tracked_loss(data)
        return {tracker.name: tracker.result() for tracker in self.trackers}

    @property
    def metrics(self) -> list[keras.metrics.Metric]:
        return list(self.trackers)

    def _tracked_loss(self, data: dict[str, tf.Tensor]) -> tf.Tensor:
        """The loss on a batch of `Mixtures`. The gain is by how many dB the error under 8 kHz has fallen."""
        batch = {name: swap_time_and_batch(array) for name, array in data.items()}
        outputs = _with_even_gradients(self.all_outputs(batch["features"], batch.get("top_features")))
        noisy, top_noisy = batch["noisy"][..., :N_BINS], batch["noisy"][..., N_BINS:]
        window_length = self.config.window_ms * RATE // 1000
        shares = self.config.shares(_DRY_SHARE)
        sources = dict.fromkeys(shares, noisy)
        if self.config.complex_filter:
            taps = tf.complex(outputs["taps"][..., :N_TAPS, :], outputs["taps"][..., N_TAPS:, :])
            correction = tf.add_n(tf.unstack(taps * batch["neighbours"], axis=2))
            sources["dry"] = tf.concat([noisy[..., :N_FINE] + correction, noisy[..., N_FINE:]], axis=-1)
        # The outputs lie side by side, as if they were more sequences.
        clean = tf.concat([batch[name] for name in shares], axis=1)
        filtered = tf.concat([_masked(sources[name], outputs[name]) for name in shares], axis=1)
        terms = loss_terms(filtered, clean[..., :N_BINS], window_length)
        losses = tf.reshape(terms.total, (len(shares), -1))
        if "top_features" in batch:
            is_wide = tf.cast(tf.reduce_any(tf.math.real(top_noisy) > 0, axis=(0, 2)), tf.float32)
            top = tf.concat([_masked(top_noisy, outputs[f"top_{name}"]) for name in shares], axis=1)
            losses += _TOP_WEIGHT * is_wide * tf.reshape(top_loss(top, clean[..., N_BINS:]), (len(shares), -1))
        loss, last = tf.tensordot([*shares.values()], losses, 1), list(shares)[-1]
        gain = unfiltered_error(noisy, batch[last][..., :N_BINS]) - tf.split(terms.waveform, len(shares))[-1]
        for tracker, values in zip(self.trackers, (loss, gain), strict=True):
            tracker.update_state(values)
        return tf.reduce_mean(loss)


class _Operations:
    reshape, transpose = staticmethod(tf.reshape), staticmethod(tf.transpose)
    relu, sigmoid, stop_gradient = staticmethod(tf.nn.relu), staticmethod(tf.sigmoid), staticmethod(tf.stop_gradient)

    def __init__(self, weights: Mapping[str, tf.Tensor], n_frames: Any) -> None:
        self._weights, self._n_frames = weights, n_frames

    def concat(self, parts: Sequence[tf.Tensor]) -> tf.Tensor:
        return tf.concat(parts, axis=-1)

    def normed(self, x: tf.Tensor, width: int) -> tf.Tensor:
        return x * tf.math.rsqrt(tf.reduce_mean(tf.square(x), axis=-1, keepdims=True) + NORM_EPSILON)

    def recurrent(self, name: str, x: tf.Tensor, lanes: int, *, backward: bool) -> tf.Tensor:
        kernel = self._weights[f"{name}_recurrent"]
        projected = x @ self._weights[name] + self._weights[f"{name}_bias"]
        outputs = gated_memory(tf.reshape(projected, (self._n_frames, -1, kernel.shape[1])), kernel, reverse=backward)
        return tf.reshape(outputs, (-1, kernel.shape[0]))


def _masked(spectra: tf.Tensor, mask: tf.Tensor) -> tf.Tensor:
    return tf.complex(mask * tf.math.real(spectra), mask * tf.math.imag(spectra))


def _with_even_gradients(outputs: dict[str, tf.Tensor]) -> dict[str, tf.Tensor]:
    """Limits each sequence's gradient under 8 kHz to about the batch's usual size.

    An error that sits in a few bins has ten times the usual gradient, and would drown the rest.
    """
    names = [name for name in ("wet", "dry", "taps") if name in outputs]

    @tf.custom_gradient
    def limited(*arrays: tf.Tensor) -> Any:
        def gradient(*upstream: tf.Tensor) -> list[tf.Tensor]:
            by_logit = [slope * mask * (1 - mask) for slope, mask in zip(upstream, arrays, strict=True)]
            squares = [tf.square(slope) for name, slope in zip(names, by_logit, strict=True) if name != "taps"]
            sizes = tf.sqrt(tf.reduce_sum(tf.add_n(squares), axis=(0, 2))) + 1e-12
            factors = tf.minimum(1.0, tf.reduce_mean(tf.minimum(sizes, tf.reduce_mean(sizes))) / sizes)
            return [slope * tf.reshape(factors, (-1, *[1] * (len(slope.shape) - 2))) for slope in upstream]

        return [tf.identity(array) for array in arrays], gradient

    return outputs | dict(zip(names, limited(*(outputs[name] for name in names)), strict=True))


def _initial(part: str, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    kind = part.removeprefix("top_").lstrip("0123456789_")
    if len(shape) == 1:
        return rng.normal(0.3 * (kind == "gate_bias"), 0.2 * (kind == "place_bias"), shape).astype(np.float32)
    gain = 0.4 if kind.endswith("recurrent") else _INITIAL_GAINS.get(kind, 1.0)
    return rng.normal(0, gain / shape[0] ** 0.5, shape).astype(np.float32)
