"""The guide's recurrent layer in TensorFlow."""

from typing import Any

from keras_rvae.backend import tf
from keras_rvae.backend.loops import Tensors, kernel_gradient, previous, scan, zero_state


def gated_memory(projected: tf.Tensor, recurrent_kernel: tf.Tensor, *, reverse: bool = False) -> tf.Tensor:
    """A GRU without its reset gate (Ravanelli et al., 2018), from a zero state. Its state stays within ±1.

    `projected` holds the input's share of the update gate and then of the candidate.
    """
    units = recurrent_kernel.shape[0]

    @tf.custom_gradient
    def run(projected: tf.Tensor, kernel: tf.Tensor) -> Any:
        def forward(state: Tensors, inputs: Tensors) -> tuple[Tensors, Tensors]:
            squashed = tf.tanh(inputs[0] + state[0] @ kernel)
            output = state[0] + (0.5 * squashed[:, :units] + 0.5) * (squashed[:, units:] - state[0])
            return (output,), (output, squashed)

        zeros = zero_state(projected, units)
        outputs, squashed = scan(forward, (zeros,), (projected,), (units, 2 * units), reverse)

        def gradient(d_outputs: tf.Tensor) -> Tensors:
            transposed, received = tf.transpose(kernel), previous(outputs, reverse)

            def backward(state: Tensors, inputs: Tensors) -> tuple[Tensors, Tensors]:
                d_output, squashed, before = inputs[0] + state[0], inputs[1], inputs[2]
                d_candidate = d_output * (0.5 * squashed[:, :units] + 0.5)
                d_update = 0.5 * d_output * (squashed[:, units:] - before)
                d_gates = tf.concat([d_update, d_candidate], axis=-1) * (1 - squashed**2)
                return (d_output - d_candidate + d_gates @ transposed,), (d_gates,)

            inputs = (tf.convert_to_tensor(d_outputs), squashed, received)
            (d_gates,) = scan(backward, (zeros,), inputs, (2 * units,), not reverse)
            return d_gates, kernel_gradient(received, d_gates)

        return outputs, gradient

    return run(projected, tf.convert_to_tensor(recurrent_kernel))
