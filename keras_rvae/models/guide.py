"""The guide: a small network that guesses a mask for the speech, from which EM starts.

It cuts the spectrum into patches of 8 bands. Each block lets the patches exchange a summary, and
then runs one recurrent layer over time that all patches share. `live/network.py` is the same in NumPy.
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from keras_rvae.backend import keras, tf
from keras_rvae.models.layers import swap_time_and_batch
from keras_rvae.models.mask_loss import mask_loss
from keras_rvae.models.recurrences import gated_memory
from keras_rvae.signal.bands import N_BANDS, N_FEATURES, N_FINE, SPREAD
from keras_rvae.signal.stft import N_BINS
from keras_rvae.storage.guide import PATCH_BANDS, PATCHES, SQUEEZED, GuideConfig, GuideSnapshot

_WAVEFORM_WEIGHT = 0.5
_ENVELOPE_WEIGHT = 8.0
_INITIAL_GAINS = {"across": 1.4, "gate": 1.4, "summary": 0.7, "memory": 0.7, "out": 0.7, "expand": 0.5, "mask": 0.3}


@keras.saving.register_keras_serializable("keras_rvae")
class Guide(keras.Model):
    """From features shaped (batch, frames, 6, 256) to a mask shaped (batch, frames, 513).

    A causal guide never looks at later frames. See `GuideConfig` for the sizes.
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
        batch, n_frames = keras.ops.shape(features)[:2]
        patches = tf.reshape(features, (batch, n_frames, N_FEATURES, PATCHES, PATCH_BANDS))
        # From here on a row is one patch of one frame, in the order (frames, batch, patches).
        inputs = tf.reshape(tf.transpose(patches, (1, 0, 3, 2, 4)), (-1, N_FEATURES * PATCH_BANDS))
        width = self.config.width
        state = tf.reshape(self._dense("embed", inputs), (-1, PATCHES * width)) + self.parts["place_bias"]
        state = tf.reshape(state, (-1, width))
        for block in range(self.config.blocks):
            state = self._block(block, state, n_frames)
        hidden = tf.nn.relu(self._dense("head", _normed(state)) + self._dense("skip", inputs[:, : 2 * PATCH_BANDS]))
        offset, slope = tf.split(self._dense("mask", hidden), 2, axis=-1)
        # Scaling each band's contrast passes fine detail on without carrying it through the blocks.
        bands = tf.reshape(tf.sigmoid(offset + slope * inputs[:, PATCH_BANDS : 2 * PATCH_BANDS]), (-1, N_BANDS))
        mask = tf.concat([bands[:, :N_FINE], bands[:, N_FINE:] @ SPREAD], axis=-1)
        return swap_time_and_batch(tf.reshape(mask, (n_frames, batch, N_BINS)))

    def train_step(self, data: dict[str, tf.Tensor]) -> dict[str, tf.Tensor]:
        with tf.GradientTape() as tape:
            loss = self._tracked_loss(data) / tf.distribute.get_strategy().num_replicas_in_sync
        self.optimizer.apply(tape.gradient(loss, self.trainable_weights), self.trainable_weights)
        return {tracker.name: tracker.result() for tracker in self.trackers}

    def test_step(self, data: dict[str, tf.Tensor]) -> dict[str, tf.Tensor]:
        self._tracked_loss(data)
        return {tracker.name: tracker.result() for tracker in self.trackers}

    @property
    def metrics(self) -> list[keras.metrics.Metric]:
        return list(self.trackers)

    def _tracked_loss(self, data: dict[str, tf.Tensor]) -> tf.Tensor:
        """The gain is by how many dB the error has fallen."""
        arrays = (self.call(data["features"]), data["noisy"], data["clean"])
        terms = mask_loss(*map(swap_time_and_batch, arrays))
        loss = terms.spectrum + _WAVEFORM_WEIGHT * terms.waveform + _ENVELOPE_WEIGHT * terms.envelopes
        for tracker, values in zip(self.trackers, (loss, terms.unmasked - terms.waveform), strict=True):
            tracker.update_state(values)
        return tf.reduce_mean(loss)

    def _block(self, number: int, state: tf.Tensor, n_frames: Any) -> tf.Tensor:
        def dense(name: str, inputs: tf.Tensor) -> tf.Tensor:
            return self._dense(f"{number}_{name}", inputs)

        def remembered(name: str, inputs: tf.Tensor, backward: bool) -> tf.Tensor:
            kernel = self.parts[f"{number}_{name}_recurrent"]
            projected = tf.reshape(dense(name, inputs), (n_frames, -1, kernel.shape[1]))
            return tf.reshape(gated_memory(projected, kernel, reverse=backward), (-1, kernel.shape[0]))

        summary_backward, memory_backward = self.config.looks_ahead(number)
        squeezed = tf.reshape(tf.nn.relu(dense("squeeze", _normed(state))), (-1, PATCHES * SQUEEZED))
        across = tf.nn.relu(dense("across", squeezed))
        across = tf.concat([across, remembered("summary", across, summary_backward)], axis=-1)
        state += dense("expand", tf.reshape(dense("back", across), (-1, SQUEEZED)))
        normed = _normed(state)
        return state + dense("out", remembered("memory", normed, memory_backward) * tf.nn.relu(dense("gate", normed)))

    def _dense(self, name: str, inputs: tf.Tensor) -> tf.Tensor:
        outputs = inputs @ tf.convert_to_tensor(self.parts[name])
        return outputs + self.parts[f"{name}_bias"] if f"{name}_bias" in self.parts else outputs


def _normed(state: tf.Tensor) -> tf.Tensor:
    return state * tf.math.rsqrt(tf.reduce_mean(tf.square(state), axis=-1, keepdims=True) + 1e-3)


def _initial(part: str, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    kind = part.lstrip("0123456789_")
    if len(shape) == 1:
        return rng.normal(0.3 * (kind == "gate_bias"), 0.2 * (kind == "place_bias"), shape).astype(np.float32)
    gain = 0.4 if kind.endswith("recurrent") else _INITIAL_GAINS.get(kind, 1.0)
    return rng.normal(0, gain / shape[0] ** 0.5, shape).astype(np.float32)
