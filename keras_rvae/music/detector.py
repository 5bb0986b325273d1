"""A small convolutional network over time. `benchmarks/train_music.py` trains it."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from keras_rvae.music.features import STEP_FRAMES, features
from keras_rvae.signal.smoothing import moving_sum
from keras_rvae.storage.bundled import music_path

DILATIONS = (1, 2, 4, 8, 16, 1)

# A singer is mixed about as loud as the band, and a talker well over it.
_SINGERS_SHARE, _SHARE_SLOPE, _SHARE_FRAMES = 0.6, 12, 30
_BENEFIT_OF_DOUBT = 1.5  # These odds only prolong a piece, of which a block's end may hold too little to be sure.


def music_logits(power: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """(2, frames): the log-odds that music plays with nobody speaking, and that it plays with no voice well over it.

    The arguments are those of `features`.
    """
    alone, plays = np.repeat(forward(features(power, kept)[None], _weights(), np)[0], STEP_FRAMES, 0)[: len(power)].T
    voice, whole = (moving_sum(part.sum(axis=1), _SHARE_FRAMES) for part in (kept, power))
    is_faint = _SHARE_SLOPE * (_SINGERS_SHARE - voice / (np.abs(whole) + 1e-30))
    return np.array([alone, np.minimum(plays + _BENEFIT_OF_DOUBT, is_faint)])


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
