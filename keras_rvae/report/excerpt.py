"""The part of a recording that a page plays, in its loudest channel."""

from typing import NamedTuple

import numpy as np
import soxr

_MOST_GAIN = 10 ** (30 / 20)  # More gain would turn the dither of a silent file into loud hiss.
_PLAYABLE_RATES = (8000, 48_000)


class Excerpt(NamedTuple):
    noisy: np.ndarray
    speech: np.ndarray
    rate: int
    start: float
    whole_seconds: float
    voices: np.ndarray  # a row for each stretch of speech in the whole recording: its start and its end, in seconds
    channel: int
    n_channels: int
    gain_db: float

    @classmethod
    def of(cls, pair: np.ndarray, rate: int, start: float, whole_seconds: float, voices: np.ndarray) -> "Excerpt":
        """`pair` is (2, channels, samples): the recording, and its speech."""
        channel, n_channels = int(np.argmax(np.abs(pair[1]).mean(axis=1))), pair.shape[1]
        pair = pair[:, channel]
        # One gain for all, and only where they would clip or go unheard.
        peak = max(np.abs(pair).max(), np.abs(pair[0] - pair[1]).max())
        gain = 1.0 if 0.01 < peak < 0.99 or not peak else min(0.9 / peak, _MOST_GAIN)
        pair = pair * gain
        if (playable := int(np.clip(rate, *_PLAYABLE_RATES))) != rate:
            pair = soxr.resample(np.pad(pair, [(0, 0), (0, 8)]).T, rate, playable).T
        return cls(pair[0], pair[1], playable, start, whole_seconds, voices, channel, n_channels, 20 * np.log10(gain))
