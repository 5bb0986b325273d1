"""The make-up gain, which keeps a voice at its level in loud noise. It is also traced into the live graph.

A Wiener gain m keeps m²|x|² of the m|x|² that the speech is expected to have. So where the noise covers much of the
voice, as wind does, the voice sinks, and the gains themselves tell by how much.
"""

from typing import Any

import numpy as np

from keras_rvae.signal.level import in_decibels, ramp

VOICE_BINS = slice(6, 128)  # 100 Hz to 2 kHz, which every rate has

_FALL_DB = (1, 3)  # A fall of 1 dB is left, so that light noise changes nothing. From 3 dB on, all is made up.
_KEPT_DB = (-25, -18)  # Noise alone keeps under -25 dB of the recording, and a voice over -18.
_MOST_DB = 6
_TINY = 1e-30


def power_sums(power: Any, gains: Any) -> Any:
    """From (..., bins) to (..., 3): the power of the voice's band, the speech's expected power, and what is kept."""
    power, gains = power[..., VOICE_BINS], gains[..., VOICE_BINS]
    parts = (power, expected := power * gains, expected * gains)
    return np.concatenate([part.mean(axis=-1, keepdims=True) for part in parts], axis=-1)


def make_up_gain(sums: Any) -> Any:
    """The gain, (..., 1), for the `power_sums` of the last second or two."""
    levels = in_decibels(sums + _TINY)
    whole, expected, kept = (levels[..., at : at + 1] for at in range(3))
    fall = np.minimum(expected - kept, _MOST_DB)
    return np.exp(np.log(10) / 20 * fall * ramp(fall, *_FALL_DB) * ramp(kept - whole, *_KEPT_DB))
