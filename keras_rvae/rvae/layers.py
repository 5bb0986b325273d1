"""The layers that the priors are made of. Each creates its weights when it is constructed."""

from keras_rvae.backend import keras, tf
from keras_rvae.rvae.recurrences import lstm

_SHUT = -1e4


class Affine(keras.layers.Layer):
    """A dense layer as one flat matrix product, which XLA runs faster than a batched one."""

    def __init__(self, n_inputs: int, units: int, name: str) -> None:
        super().__init__(name=name, dtype="float32")
        self.kernel = self.add_weight(shape=(n_inputs, units), initializer="glorot_uniform", name="kernel")
        self.bias = self.add_weight(shape=(units,), initializer="zeros", name="bias")
        self.built = True

    def call(self, inputs: tf.Tensor) -> tf.Tensor:
        return project(inputs, self.kernel, self.bias)


def project(inputs: tf.Tensor, kernel: tf.Tensor, bias: tf.Tensor) -> tf.Tensor:
    """inputs @ kernel + bias over the last axis."""
    flat = tf.reshape(inputs, (-1, kernel.shape[0])) @ tf.convert_to_tensor(kernel) + tf.convert_to_tensor(bias)
    outputs = tf.reshape(flat, tf.concat([tf.shape(inputs)[:-1], [kernel.shape[1]]], axis=0))
    return tf.ensure_shape(outputs, (*inputs.shape[:-1], kernel.shape[1]))


class LSTM(keras.layers.Layer):
    """A time-major LSTM with the weights of `keras.layers.LSTM` and a quicker gradient."""

    def __init__(self, n_inputs: int, units: int, name: str, reverse: bool = False) -> None:
        super().__init__(name=name, dtype="float32")
        self.reverse = reverse
        self.kernel = self.add_weight(shape=(n_inputs, 4 * units), initializer="glorot_uniform", name="kernel")
        self.recurrent_kernel = self.add_weight(
            shape=(units, 4 * units), initializer="glorot_uniform", name="recurrent_kernel"
        )
        self.bias = self.add_weight(shape=(4 * units,), initializer="zeros", name="bias")
        self.built = True

    def call(self, inputs: tf.Tensor, valid: tf.Tensor | None = None) -> tf.Tensor:
        projected = project(inputs, self.kernel, self.bias)
        if self.reverse and valid is not None:
            # Padding follows the real frames. Shut gates keep the state at zero across it.
            projected = tf.where(tf.transpose(valid)[..., None] > 0, projected, _SHUT)
        return lstm(projected, self.recurrent_kernel, reverse=self.reverse)
