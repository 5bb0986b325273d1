"""Keep a voice at its level in loud noise. These formulas are also traced into the live graph.

A Wiener gain m keeps m²|x|² of the m|x|² that the speech is expected to have. So where the noise covers much of the
voice, the voice sinks, and the gains themselves tell by how much: the make-up gain restores that. Where a gust buries
the voice, the gains no longer find it. They then get a floor, as a listener may still hear words that the guide cannot.
"""

from typing import Any

import numpy as np

from keras_rvae.signal.level import in_decibels, ramp

VOICE_BINS = slice(6, 128)  # 100 Hz to 2 kHz, which every rate has

_FALL_DB = (1, 3)  # A fall of 1 dB is left, so that light noise changes nothing. From 3 dB on, all is made up.
_KEPT_DB = (-25, -18)  # Noise alone keeps under -25 dB of the recording, and a voice over -18.
_MOST_DB = 6
_LOUDEST = 3.0  # No frame counts as louder than this times the talker, or a thump would raise the words after it.
_BURYING_DB = (4, 8)  # A noise this far over the talker can bury the voice,
_LASTING = (0.45, 0.7)  # if it fills this share of the time,
_LOST_DB = (-10, -15)  # if this little of it is kept,
_TRACES = (0.18, 0.33)  # and if the guide still finds a trace of speech in this share of it.
_FLOOR, _HIGHEST_FLOOR = 2.0, 0.6  # The floor leaves the noise at this times the talker's amplitude.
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


def talker_sums(sums: Any) -> Any:
    """From a frame's `power_sums` to two terms. Summed over time, their ratio is the talker's power in clean frames."""
    whole, kept = sums[..., :1], sums[..., 2:]
    cleanness = np.square(kept / (whole + _TINY))
    return np.concatenate([cleanness * kept, cleanness], axis=-1)


def limited_sums(sums: Any, talker: Any) -> Any:
    return sums / np.maximum(sums[..., :1] / (_LOUDEST * talker + _TINY), 1)


def burial_sums(sums: Any, talker: Any, trace_db: float) -> Any:
    """From a frame's `power_sums` to four terms: whether it could bury the talker, and if so two powers and its trace.

    A frame has a trace of speech if what is kept of it passes `trace_db` against the talker.
    """
    levels = in_decibels(sums / (talker + _TINY) + _TINY)
    is_loud, trace = ramp(levels[..., :1], *_BURYING_DB), ramp(levels[..., 2:], trace_db - 4, trace_db + 4)
    return is_loud * np.concatenate([np.ones((*sums.shape[:-1], 1)), sums[..., :1], sums[..., 2:], trace], axis=-1)


def burial_floor(means: Any, talker: Any) -> Any:
    """The least gain, (..., 1), for the means of `burial_sums` over about a second."""
    share, whole, kept = means[..., :1], means[..., 1:2] + _TINY, means[..., 2:3] + _TINY
    is_buried = ramp(share, *_LASTING) * ramp(in_decibels(kept / whole), *_LOST_DB)
    has_a_voice = ramp(means[..., 3:] / (share + _TINY), *_TRACES)
    return is_buried * has_a_voice * np.minimum(_FLOOR * np.sqrt(talker * share / whole), _HIGHEST_FLOOR)
