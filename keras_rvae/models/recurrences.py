"""The loops over time, with their gradients derived by hand.

A tape would store every intermediate of every step and add to each weight's gradient once a
step. Here a backward loop carries only the state's gradient, and each weight's gradient is one
matrix product after it. Arrays are time-major: (frames, batch, features). The gates are in
Keras's order: input, forget, candidate, output.
"""

from collections.abc import Callable
from typing import Any

from keras_rvae.backend import tf
from keras_rvae.models.free_energy import reparametrize

Tensors = tuple[tf.Tensor, ...]


def _scan(
    step: Callable[[Tensors, Tensors], tuple[Tensors, Tensors]],
    state: Tensors,
    inputs: Tensors,
    widths: tuple[int, ...],
    reverse: bool,
) -> list[tf.Tensor]:
    """Stack the outputs, of `widths` features each, of `state, outputs = step(state, inputs[n])`."""
    n_frames = inputs[0].shape[0] or tf.shape(inputs[0])[0]
    batch = inputs[0].shape[1]

    def body(count: tf.Tensor, state: Tensors, stacks: Any) -> Any:
        frame = n_frames - 1 - count if reverse else count
        state, outputs = step(state, tuple(tf.gather(sequence, frame) for sequence in inputs))
        return count + 1, state, [stack.write(frame, output) for stack, output in zip(stacks, outputs, strict=True)]

    stacks = [tf.TensorArray(tf.float32, n_frames, element_shape=(batch, width)) for width in widths]
    *_, stacks = tf.while_loop(lambda count, *_: count < n_frames, body, (0, state, stacks), parallel_iterations=1)
    return [stack.stack() for stack in stacks]


def _zeros(sequence: tf.Tensor, width: int) -> tf.Tensor:
    return tf.zeros((sequence.shape[1] or tf.shape(sequence)[1], width))


def _previous(sequence: tf.Tensor, reverse: bool = False) -> tf.Tensor:
    """What each step received from the step before it: zeros at the first."""
    start = tf.zeros_like(sequence[:1])
    return tf.concat([sequence[1:], start] if reverse else [start, sequence[:-1]], axis=0)


def _kernel_gradient(inputs: tf.Tensor, d_outputs: tf.Tensor) -> tf.Tensor:
    flat_inputs = tf.reshape(inputs, (-1, inputs.shape[-1]))
    return tf.matmul(flat_inputs, tf.reshape(d_outputs, (-1, d_outputs.shape[-1])), transpose_a=True)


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
        _previous(memories, reverse) * keep * (1 - keep),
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

        zeros = _zeros(projected, units)
        outputs, memories, gates = _scan(forward, (zeros, zeros), (projected,), (units, units, 4 * units), reverse)

        def gradient(d_outputs: tf.Tensor) -> Tensors:
            transposed = tf.transpose(kernel)

            def backward(state: Tensors, inputs: Tensors) -> tuple[Tensors, Tensors]:
                d_gates, d_memory = _cell_gradient(inputs[1:], inputs[0] + state[0], state[1])
                return (d_gates @ transposed, d_memory), (d_gates,)

            inputs = (tf.convert_to_tensor(d_outputs), *_cell_slopes(gates, memories, reverse))
            (d_gates,) = _scan(backward, (zeros, zeros), inputs, (4 * units,), not reverse)
            return d_gates, _kernel_gradient(_previous(outputs, reverse), d_gates)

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

    zeros = _zeros(observed, units)
    widths = (latent_dim, 2 * latent_dim, units, units, units, 4 * units)
    z, moments, hidden, predicted, memories, gates = _scan(forward, (zeros, zeros), (observed, noise), widths, False)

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
        d_observed, d_moments, d_gates = _scan(backward, (zeros, zeros), (d_z, d_moments, *slopes), widths, True)
        received = _previous(predicted)
        return (
            d_observed,
            None,
            _kernel_gradient(received, d_observed),
            _kernel_gradient(hidden, d_moments),
            tf.reduce_sum(d_moments, axis=(0, 1)),
            _kernel_gradient(tf.concat([z, received], axis=-1), d_gates),
            tf.reduce_sum(d_gates, axis=(0, 1)),
        )

    return (z, moments), gradient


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

        zeros = _zeros(projected, units)
        outputs, squashed = _scan(forward, (zeros,), (projected,), (units, 2 * units), reverse)

        def gradient(d_outputs: tf.Tensor) -> Tensors:
            transposed, received = tf.transpose(kernel), _previous(outputs, reverse)

            def backward(state: Tensors, inputs: Tensors) -> tuple[Tensors, Tensors]:
                d_output, squashed, previous = inputs[0] + state[0], inputs[1], inputs[2]
                d_candidate = d_output * (0.5 * squashed[:, :units] + 0.5)
                d_update = 0.5 * d_output * (squashed[:, units:] - previous)
                d_gates = tf.concat([d_update, d_candidate], axis=-1) * (1 - squashed**2)
                return (d_output - d_candidate + d_gates @ transposed,), (d_gates,)

            inputs = (tf.convert_to_tensor(d_outputs), squashed, received)
            (d_gates,) = _scan(backward, (zeros,), inputs, (2 * units,), not reverse)
            return d_gates, _kernel_gradient(received, d_gates)

        return outputs, gradient

    return run(projected, tf.convert_to_tensor(recurrent_kernel))
