"""Music and noises, made in other ways than those that the networks were trained on."""

import numpy as np
import scipy.signal

from tests import voices
from tests.helpers import RATE

_CHORDS = ((0, 4, 7, 12), (-3, 0, 4, 9), (-7, -3, 0, 5), (-5, -1, 2, 7))


def _plucked(hertz, length, rng):
    """A string by Karplus and Strong (1983)."""
    period = round(4 * RATE / hertz)
    burst = np.pad(scipy.signal.resample(rng.standard_normal(period // 6), period), (0, 4 * length - period))
    for start in range(period, len(burst), period):
        last = burst[start - period : start]
        burst[start : start + period] = (0.497 * (last + np.roll(last, 2)))[: len(burst) - start]
    return scipy.signal.resample_poly(burst, 1, 4)


def band(seconds):
    """A guitar's broken chords over a bass and a drum."""
    rng, beat = np.random.default_rng(0), RATE // 4
    sound = np.zeros(round((seconds + 2) * RATE))
    for number, start in enumerate(range(0, round(seconds * RATE), beat)):
        chord = _CHORDS[number // 8 % 4]
        sound[start : start + RATE] += _plucked(262 * 2 ** (chord[number * 3 % 4] / 12), RATE, rng) * np.linspace(
            1, 0, RATE
        )
        if number % 4 == 0:
            sound[start : start + RATE] += _plucked(65.4 * 2 ** (chord[0] % 12 / 12), RATE, rng) * np.linspace(
                0.6, 0, RATE
            )
        sound[start : start + 800] += (
            rng.standard_normal(800) * np.exp(-np.arange(800) / 150) * (0.2 + 0.6 * (number % 4 == 2))
        )
    return sound[: round(seconds * RATE)] - sound.mean()


def singer():
    return np.tile(voices.melody() / voices.melody().std(), 2)


def siren(seconds):
    turns = np.cumsum(900 + 350 * np.sin(np.arange(seconds * RATE) / RATE * 1.7)) / RATE
    return np.tanh(2 * np.sin(2 * np.pi * turns))


def bell(seconds):
    time = np.arange(seconds * RATE) / RATE
    partials = np.sin(2 * np.pi * 392 * np.outer(time, [0.56, 0.92, 1.19, 1.71, 2, 2.74, 3, 3.76, 4.07]))
    return np.sum(partials * np.exp(-np.outer(time % 1.7, np.linspace(1, 6, 9))), axis=1)


def fan(seconds):
    time, noise = np.arange(seconds * RATE) / RATE, np.random.default_rng(0).standard_normal(seconds * RATE)
    return scipy.signal.lfilter([0.3], [1, -0.95], noise) + sum(
        np.sin(2 * np.pi * 147 * n * time) / n for n in (1, 2, 3)
    )


def rain(seconds):
    rng = np.random.default_rng(0)
    return rng.standard_normal(seconds * RATE) ** 5 / 10 + rng.standard_normal(seconds * RATE)
