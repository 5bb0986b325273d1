"""Keep a voice at its level in loud noise. These formulas are also traced into the live graph.

A Wiener gain m keeps m²|x|² of the m|x|² that the speech is expected to have. So where the noise covers much of the
voice, the voice sinks, and the gains themselves tell by how much: the make-up gain restores that. Where a gust buries
the voice, the gains no longer find it. They then get a floor, as a listener may still hear words that the guide cannot.
"""

from typing import Any

import numpy as np

from keras_rvae.signal.level import in_decibels

VOICE_BINS = slice(6, 128)  # 100 Hz to 2 kHz, which every rate has

_FALL_DB = (1, 3)  # A fall of 1 dB is left, so that light noise changes nothing. From 3 dB on, all is made up.
_KEPT_DB = (-25, -18)  # Noise alone keeps under -25 dB of the recording, and a voice over -18.
_MOST_DB = 6
_LOUDEST = 3.0  # No frame counts as louder than this times the talker, or a thump would raise the words after it.
_BURYING_DB = (4, 8)  # A noise this far over the talker can bury the voice,
_LASTING = (0.45, 0.7)  # if it fills this share of the time,
_LOST = (0.31, 0.17)  # if this little of its amplitude is kept,
_TRACES = (0.18, 0.33)  # and if the guide still finds a trace of speech in this share of it.
_TRACE_DB = (-36, -28)  # A frame has such a trace if what is kept of it passes this, against the talker.
_FLOOR, _HIGHEST_FLOOR = 2.2, 0.7  # The floor leaves the noise at this times the talker's amplitude.
_TINY, _FAINTEST = 1e-37, np.array([1e-30, 1e-35, 1e-35])  # Silence counts as noise, of which nothing is kept.


def power_sums(power: Any, gains: Any) -> Any:
    """From (..., bins) to (..., 3): the power of the voice's band, the speech's expected power, and what is kept."""
    power, gains = power[..., VOICE_BINS], gains[..., VOICE_BINS]
    means = np.repeat(np.eye(3), power.shape[-1], axis=0) / power.shape[-1]
    return np.concatenate([power, expected := power * gains, expected * gains], axis=-1) @ means + _FAINTEST


def make_up_gain(sums: Any) -> Any:
    """The gain, (..., 1), for the `power_sums` of the last second or two."""
    fall, kept = (0, 1, -1), (-1, 0, 1)
    shares = _ramps(_in_decibels(sums, fall, fall, kept), (0, _MOST_DB), _FALL_DB, _KEPT_DB)
    return np.exp(shares.prod(axis=-1, keepdims=True) * (_MOST_DB * np.log(10) / 20))


def talker_sums(sums: Any) -> Any:
    """From a frame's `power_sums` to two terms. Summed over time, their ratio is the talker's power in clean frames."""
    return _products(sums, (-2, 0, 3), (-2, 0, 2))


def limited_sums(sums: Any, talker: Any) -> Any:
    return sums * np.clip(talker / sums[..., :1] * _LOUDEST, 0, 1)


def burial_sums(sums: Any, talker: Any) -> Any:
    """From a frame's `power_sums` to four terms: whether it could bury the talker, and if so two powers and a trace."""
    levels = _in_decibels(np.concatenate([sums, talker], axis=-1), (1, 0, 0, -1), (0, 0, 1, -1))
    flags = _ramps(levels, _BURYING_DB, _TRACE_DB)
    is_loud, trace = flags[..., :1], flags[..., 1:]
    return np.concatenate([is_loud, is_loud * np.concatenate([sums[..., :1], sums[..., 2:], trace], axis=-1)], axis=-1)


def burial_floor(means: Any, talker: Any) -> Any:
    """The least gain, (..., 1), for the means of `burial_sums` over the last half second or the two around."""
    lasting, kept, traces, floor = (1, 0, 0, 0, 0), (0, -0.5, 0.5, 0, 0), (-1, 0, 0, 1, 0), (0.5, -0.5, 0, 0, 0.5)
    terms = _products(np.concatenate([means, talker], axis=-1), lasting, kept, traces, floor)
    return (
        _ramps(terms, _LASTING, _LOST, _TRACES, (0, _HIGHEST_FLOOR / _FLOOR)).prod(axis=-1, keepdims=True)
        * _HIGHEST_FLOOR
    )


# These three treat several numbers at once, as live each operation costs more than its arithmetic.


def _in_decibels(x: Any, *exponents: tuple[float, ...]) -> Any:
    """Each result is a product of the entries of `x`, raised to these exponents."""
    return np.log(np.maximum(x, _TINY)) @ np.transpose(exponents) * in_decibels(np.e)


def _products(x: Any, *exponents: tuple[float, ...]) -> Any:
    return np.exp(np.log(np.maximum(x, _TINY)) @ np.transpose(exponents))


def _ramps(x: Any, *ranges: tuple[float, float]) -> Any:
    """Each entry of `x` gives one that rises from 0 to 1 over its range."""
    starts, ends = np.transpose(ranges)
    return np.clip(x * (1 / (ends - starts)) + starts / (starts - ends), 0, 1)
