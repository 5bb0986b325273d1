"""A small convolutional network over time. `benchmarks/train_music.py` trains it."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from keras_rvae.music.features import STEP_FRAMES, features
from keras_rvae.storage.bundled import music_path

DILATIONS = (1, 2, 4, 8, 16, 1)


def music_logits(power: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """For each frame, the log-odds that music plays with nobody speaking. The arguments are those of `features`."""
    return np.repeat(forward(features(power, kept)[None], _weights(), np)[0, :, 0], STEP_FRAMES)[: len(power)]


def forward(x: Any, weights: Sequence[Any], ops: Any, dropout: Callable[[Any], Any] = lambda x: x) -> Any:
    """From (sequences, steps, features) to logits. `ops` is NumPy, or in training `keras.ops`."""
    x = ops.maximum(dropout(x) @ weights[0] + weights[1], 0)
    for number, lag in enumerate(DILATIONS, 1):
        padded = ops.pad(x, [(0, 0), (lag, lag), (0, 0)])
        around = ops.concatenate([padded[:, : -2 * lag], x, padded[:, 2 * lag :]], axis=2)
        x = x + ops.maximum(dropout(around) @ weights[2 * number] + weights[2 * number + 1], 0)
    return x @ weights[-2] + weights[-1]


@functools.cache
def _weights() -> list[np.ndarray]:
    with np.load(music_path()) as arrays:
        return list(arrays.values())
