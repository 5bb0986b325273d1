"""Loops over time whose gradients are derived by hand.

A tape would store every intermediate of every step and add to each weight's gradient once a
step. With these, a backward loop carries only the state's gradient, and each weight's gradient is one
matrix product after it. Arrays are time-major: (frames, batch, features).
"""

from collections.abc import Callable
from typing import Any

from keras_rvae.backend import tf

Tensors = tuple[tf.Tensor, ...]


def scan(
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


def zero_state(sequence: tf.Tensor, width: int) -> tf.Tensor:
    return tf.zeros((sequence.shape[1] or tf.shape(sequence)[1], width))


def previous(sequence: tf.Tensor, reverse: bool = False) -> tf.Tensor:
    """What each step received from the step before it: zeros at the first."""
    start = tf.zeros_like(sequence[:1])
    return tf.concat([sequence[1:], start] if reverse else [start, sequence[:-1]], axis=0)


def kernel_gradient(inputs: tf.Tensor, d_outputs: tf.Tensor) -> tf.Tensor:
    flat_inputs = tf.reshape(inputs, (-1, inputs.shape[-1]))
    return tf.matmul(flat_inputs, tf.reshape(d_outputs, (-1, d_outputs.shape[-1])), transpose_a=True)


def swap_time_and_batch(sequence: tf.Tensor) -> tf.Tensor:
    """(batch, frames, ...) to (frames, batch, ...), and back."""
    return tf.transpose(sequence, (1, 0, *range(2, len(sequence.shape))))
