"""Take the DC offset out of a stream, and find its digital silence."""

from typing import Any

import numpy as np

_CHUNK_HOPS = 128
_OFFSET_FRAMES = 24
_MOST_LEFT = 2.0
_ROUNDING = 1e-5  # Single precision leaves this share of a constant.


def centred(samples: np.ndarray, hop: int) -> tuple[np.ndarray, np.ndarray]:
    """One channel without its offset, and which of its samples are not digital silence: a hop of equal ones.

    The offset is the mean of the six seconds around each moment. Silence becomes zeros.
    """
    runs = np.diff(np.flatnonzero(np.concatenate([[True], samples[1:] != samples[:-1], [True]])))
    sounding, starts = np.repeat(runs < hop, runs), np.arange(0, len(samples), _CHUNK_HOPS * hop)
    sums, counts = (
        np.convolve(np.add.reduceat(part, starts, dtype=float), np.ones(3))[1:-1]
        for part in (samples * sounding, sounding)
    )
    if not counts.any():
        return np.zeros_like(samples), sounding
    middles = starts[counts > 0] + _CHUNK_HOPS * hop / 2
    return (
        samples - np.interp(np.arange(len(samples)), middles, sums[counts > 0] / counts[counts > 0])
    ) * sounding, sounding


def without_offset(frame: Any, offset: Any, window: np.ndarray) -> tuple[Any, Any, Any]:
    """For a signal whose future is unknown: takes a slow mean of the past out of its next frame, (rows, samples).

    Each frame's own mean would not do: taking that out reshapes a rumble, which the guide then fails to know.
    It also gives the new offset, and 0 for a frame of digital silence or 1 for any other.
    """
    mean = frame @ (window / window.sum())[:, None]
    # What is left never dwarfs the sound, so a leap in the offset or the level is followed at once.
    most = np.abs(frame - mean).mean(axis=-1, keepdims=True) * _MOST_LEFT
    offset = mean - np.minimum(np.maximum(mean - offset, -most), most) * (1 - 1 / _OFFSET_FRAMES)
    sounds = np.where(most > _ROUNDING * np.abs(mean), 1, 0)
    return (frame - offset) * sounds, offset, sounds
