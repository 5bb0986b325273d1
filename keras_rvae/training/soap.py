"""SOAP: Adam in the eigenbasis of each weight matrix's gradient covariances.

Vyas et al., "SOAP: Improving and Stabilizing Shampoo using Adam", 2024. A spectrogram varies
far more in level and envelope than in its harmonics, so plain Adam takes long to find those.
"""

from typing import Any

import numpy as np

from keras_rvae.backend import keras, tf

_BETA_1, _BETA_2, _BETA_COVARIANCE = 0.9, 0.99, 0.98
_EARLY_REFRESHES = (1, 4, 10, 25, 50, 120)


@keras.saving.register_keras_serializable("keras_rvae")
class SOAP(keras.optimizers.Optimizer):
    """Train with a `RefreshBases` callback: without it, the bases never turn and this is Adam."""

    def __init__(self, learning_rate: float = 3e-3, refresh_every: int = 80, **kwargs: Any) -> None:
        super().__init__(learning_rate=learning_rate, **kwargs)
        self.refresh_every = refresh_every

    def build(self, variables: list[keras.Variable]) -> None:
        if self.built:
            return
        super().build(variables)
        self._means = [self.add_variable_from_reference(variable, "mean") for variable in variables]
        self._squares = [self.add_variable_from_reference(variable, "square") for variable in variables]
        sides = [variable.shape if len(variable.shape) == 2 else () for variable in variables]
        self._covariances = [[self.add_variable((n, n), "zeros") for n in sizes] for sizes in sides]
        self._bases = [[self.add_variable((n, n), "identity") for n in sizes] for sizes in sides]

    def update_step(self, gradient: tf.Tensor, variable: keras.Variable, learning_rate: tf.Tensor) -> None:
        index = self._get_variable_index(variable)
        bases = [tf.convert_to_tensor(basis) for basis in self._bases[index]]
        if bases:
            transposed = tf.transpose(gradient)
            products = (gradient @ transposed, transposed @ gradient)
            for covariance, product in zip(self._covariances[index], products, strict=True):
                self.assign(covariance, _BETA_COVARIANCE * covariance + product)
            gradient = tf.transpose(bases[0]) @ gradient @ bases[1]
        mean = _BETA_1 * self._means[index] + (1 - _BETA_1) * gradient
        square = _BETA_2 * self._squares[index] + (1 - _BETA_2) * tf.square(gradient)
        self.assign(self._means[index], mean)
        self.assign(self._squares[index], square)
        step = mean / (tf.sqrt(square) + 1e-8)
        if bases:
            step = bases[0] @ step @ tf.transpose(bases[1])
        count = tf.cast(self.iterations + 1, tf.float32)
        self.assign_sub(variable, learning_rate * tf.sqrt(1 - _BETA_2**count) / (1 - _BETA_1**count) * step)

    def refresh_bases(self) -> None:
        """Turn each basis to its covariance's eigenvectors, and Adam's moments along with it."""
        for mean, square, covariances, bases in zip(
            self._means, self._squares, self._covariances, self._bases, strict=True
        ):
            matrices = [covariance.numpy() for covariance in covariances]
            if not matrices or not all(np.isfinite(matrix).all() for matrix in matrices):
                continue
            fresh = [np.linalg.eigh(matrix)[1] for matrix in matrices]
            left, right = (old.numpy().T @ new for old, new in zip(bases, fresh, strict=True))
            mean.assign(left.T @ mean.numpy() @ right)
            square.assign(np.square(left).T @ square.numpy() @ np.square(right))
            for basis, new in zip(bases, fresh, strict=True):
                basis.assign(new)


class RefreshBases(keras.callbacks.Callback):
    """Runs the eigendecompositions between compiled steps, where LAPACK can do them."""

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        steps = int(self.model.optimizer.iterations.numpy())
        if steps % self.model.optimizer.refresh_every == 0 or steps in _EARLY_REFRESHES:
            self.model.optimizer.refresh_bases()


def soap(rate: float, gradient_norm: float, weight_decay: float, refresh_every: int = 80) -> SOAP:
    optimizer = SOAP(rate, refresh_every, global_clipnorm=gradient_norm, weight_decay=weight_decay)
    optimizer.exclude_from_weight_decay(var_names=["bias"])
    return optimizer
