"""The priors' loops over time. The gates are in Keras's order: input, forget, candidate, output."""

from typing import Any

from keras_rvae.backend import tf
from keras_rvae.backend.loops import Tensors, kernel_gradient, previous, scan, zero_state
from keras_rvae.rvae.free_energy import reparametrize


def _sigmoid(x: tf.Tensor) -> tf.Tensor:
    # XLA's tanh is a short polynomial, quicker than exp() and a division.
    return 0.5 * tf.tanh(0.5 * x) + 0.5


def _activate(gates: tf.Tensor) -> Tensors:
    write, keep, candidate, read = tf.split(gates, 4, axis=-1)
    return _sigmoid(write), _sigmoid(keep), tf.tanh(candidate), _sigmoid(read)


def _cell(gates: tf.Tensor, memory: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """One LSTM step from the gates' pre-activations: the output and the new memory."""
    write, keep, candidate, read = _activate(gates)
    memory = keep * memory + write * candidate
    return read * tf.tanh(memory), memory


def _cell_slopes(gates: tf.Tensor, memories: tf.Tensor, reverse: bool = False) -> Tensors:
    """The derivatives of `_cell` at every step at once, for `_cell_gradient`."""
    write, keep, candidate, read = _activate(gates)
    squashed = tf.tanh(memories)
    by_gate = [
        candidate * write * (1 - write),
        previous(memories, reverse) * keep * (1 - keep),
        write * (1 - candidate**2),
        squashed * read * (1 - read),
    ]
    return tf.concat(by_gate, axis=-1), read * (1 - squashed**2), keep


def _cell_gradient(slopes: Tensors, d_output: tf.Tensor, d_memory: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The gradients of one step's gates and of the memory before it."""
    by_gate, output_by_memory, keep = slopes
    d_memory += d_output * output_by_memory
    return by_gate * tf.concat([d_memory, d_memory, d_memory, d_output], axis=-1), d_memory * keep


def lstm(projected: tf.Tensor, recurrent_kernel: tf.Tensor, *, reverse: bool = False) -> tf.Tensor:
    """An LSTM's outputs from a zero state, given `projected` = inputs @ kernel + bias."""
    units = recurrent_kernel.shape[0]

    @tf.custom_gradient
    def run(projected: tf.Tensor, kernel: tf.Tensor) -> Any:
        def forward(state: Tensors, inputs: Tensors) -> tuple[Tensors, Tensors]:
            gates = inputs[0] + state[0] @ kernel
            output, memory = _cell(gates, state[1])
            return (output, memory), (output, memory, gates)

        zeros = zero_state(projected, units)
        outputs, memories, gates = scan(forward, (zeros, zeros), (projected,), (units, units, 4 * units), reverse)

        def gradient(d_outputs: tf.Tensor) -> Tensors:
            transposed = tf.transpose(kernel)

            def backward(state: Tensors, inputs: Tensors) -> tuple[Tensors, Tensors]:
                d_gates, d_memory = _cell_gradient(inputs[1:], inputs[0] + state[0], state[1])
                return (d_gates @ transposed, d_memory), (d_gates,)

            inputs = (tf.convert_to_tensor(d_outputs), *_cell_slopes(gates, memories, reverse))
            (d_gates,) = scan(backward, (zeros, zeros), inputs, (4 * units,), not reverse)
            return d_gates, kernel_gradient(previous(outputs, reverse), d_gates)

        return outputs, gradient

    return run(projected, tf.convert_to_tensor(recurrent_kernel))


@tf.custom_gradient
def sample_recursively(
    observed: tf.Tensor,
    noise: tf.Tensor,
    update_kernel: tf.Tensor,
    head_kernel: tf.Tensor,
    head_bias: tf.Tensor,
    prediction_kernel: tf.Tensor,
    prediction_bias: tf.Tensor,
) -> Any:
    """Run the prediction and update blocks, drawing each z_n given z_0 .. z_n-1.

    `observed` is the observation block's share of the update block's pre-activation, and
    `prediction_kernel` takes [z, previous output]. Returns z and [mean, log-variance].
    """
    units, latent_dim = update_kernel.shape[0], noise.shape[-1]

    def forward(state: Tensors, inputs: Tensors) -> tuple[Tensors, Tensors]:
        predicted, memory = state
        hidden = tf.tanh(inputs[0] + predicted @ update_kernel)
        moments = hidden @ head_kernel + head_bias
        z = reparametrize(moments[:, :latent_dim], moments[:, latent_dim:], inputs[1])
        gates = tf.concat([z, predicted], axis=-1) @ prediction_kernel + prediction_bias
        predicted, memory = _cell(gates, memory)
        return (predicted, memory), (z, moments, hidden, predicted, memory, gates)

    zeros = zero_state(observed, units)
    widths = (latent_dim, 2 * latent_dim, units, units, units, 4 * units)
    z, moments, hidden, predicted, memories, gates = scan(forward, (zeros, zeros), (observed, noise), widths, False)

    def gradient(d_z: tf.Tensor, d_moments: tf.Tensor) -> Tensors:
        update_t, head_t, prediction_t = map(tf.transpose, (update_kernel, head_kernel, prediction_kernel))

        def backward(state: Tensors, inputs: Tensors) -> tuple[Tensors, Tensors]:
            d_z, d_moments, z_by_log_variance, hidden_slope = inputs[:4]
            d_gates, d_memory = _cell_gradient(inputs[4:], state[0], state[1])
            d_fed = d_gates @ prediction_t
            d_z += d_fed[:, :latent_dim]
            d_moments += tf.concat([d_z, d_z * z_by_log_variance], axis=-1)
            d_observed = (d_moments @ head_t) * hidden_slope
            return (d_fed[:, latent_dim:] + d_observed @ update_t, d_memory), (d_observed, d_moments, d_gates)

        slopes = (0.5 * (z - moments[..., :latent_dim]), 1 - hidden**2, *_cell_slopes(gates, memories))
        widths = (units, 2 * latent_dim, 4 * units)
        d_observed, d_moments, d_gates = scan(backward, (zeros, zeros), (d_z, d_moments, *slopes), widths, True)
        received = previous(predicted)
        return (
            d_observed,
            None,
            kernel_gradient(received, d_observed),
            kernel_gradient(hidden, d_moments),
            tf.reduce_sum(d_moments, axis=(0, 1)),
            kernel_gradient(tf.concat([z, received], axis=-1), d_gates),
            tf.reduce_sum(d_gates, axis=(0, 1)),
        )

    return (z, moments), gradient
