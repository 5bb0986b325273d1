"""The band above 8 kHz, at 48 kHz unless a test says otherwise."""

import numpy as np
import pytest
import scipy.signal
import soxr

from tests.helpers import RATE, WIDE, above, decibels
from tests.rooms import talk


@pytest.fixture(scope="module")
def speech():
    """The recordings end at 8 kHz, so their consonants are repeated above that, softer each time."""
    low = soxr.resample(talk(), RATE, WIDE)
    consonants, time = scipy.signal.hilbert(above(4000, low, WIDE)), np.arange(len(low)) / WIDE
    return low + sum((consonants * np.exp(2j * np.pi * 3000 * k * time)).real * 0.6**k for k in range(1, 5))


@pytest.mark.parametrize("rate", [32_000, 44_100, WIDE])
def test_hiss_goes_from_under_the_voice(speech, enhance, rate):
    speech = soxr.resample(speech, WIDE, rate)
    hiss = above(8200, np.random.default_rng(0).normal(0, speech.std() / 10, len(speech)), rate)
    error = above(8200, enhance(speech + hiss, rate) - speech, rate)
    speech, hiss, error = (x[: 8 * rate].reshape(400, -1) for x in (speech, hiss, error))
    loud = speech.std(axis=1) > np.median(speech.std(axis=1))
    assert decibels(error[loud], hiss[loud]) < -8


def test_clean_consonants_keep_their_top(speech, enhance):
    enhanced = enhance(speech, WIDE)
    assert decibels(above(8200, enhanced - speech, WIDE), above(8200, speech, WIDE)) < -15
