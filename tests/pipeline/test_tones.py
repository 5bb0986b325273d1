"""Hum, buzz and whines under a voice."""

import numpy as np
import pytest
import soxr

from keras_rvae import RVAEEnhancer
from tests import voices
from tests.helpers import RATE, sdr
from tests.rooms import talk

INSTANT = RVAEEnhancer.instant("librispeech")


def buzz(hertz, count, rate=RATE):
    phase, rng = 2 * np.pi * np.cumsum(hertz) / rate, np.random.default_rng(0)
    sound = sum(np.sin(k * phase + rng.uniform(0, 7)) / k**0.7 for k in range(1, count + 1))
    return sound / sound.std()


def left_under_the_voice(speech, tone, enhanced, rate=RATE):
    """In dB of the tone: what follows it in the loudest half of the frames, whatever its gain in each."""
    cut = [x[: len(x) // (rate // 10) * (rate // 10)].reshape(-1, rate // 10) for x in (speech, tone, enhanced)]
    loud = (cut[0].std(axis=1) > np.median(cut[0].std(axis=1))) & (cut[1].std(axis=1) > 0.9 * cut[1].std(axis=1).max())
    speech, tone, enhanced = (x[loud] for x in cut)
    return 10 * np.log10(np.mean((np.sum((enhanced - speech) * tone, axis=1) / np.sum(tone**2, axis=1)) ** 2))


@pytest.mark.parametrize("preset", [RVAEEnhancer, RVAEEnhancer.instant])
@pytest.mark.parametrize("kind", ["hum", "buzz", "drifting", "switched", "whistle"])
def test_a_tone_goes_from_under_the_voice(preset, kind):
    time = np.arange(len(speech := talk())) / RATE
    tone = {
        "hum": lambda: buzz(60 + 0 * time, 3),
        "buzz": lambda: buzz(50 + 0 * time, 60),
        "drifting": lambda: buzz(60 + 0.1 * np.sin(0.5 * time), 20),
        "switched": lambda: buzz(50 + 0 * time, 30) * (time > 1.5) * (time < 6.5),
        "whistle": lambda: buzz(3100 + 2 * time, 1),
    }[kind]() * (speech.std() / 2)
    enhanced = preset(weights="librispeech").transform(speech + tone)
    assert left_under_the_voice(speech, tone, enhanced) < -20
    assert sdr(speech, enhanced) > 18


@pytest.mark.parametrize("rate", [44_100, 48_000])
def test_a_whine_above_8_khz_goes(rate):
    speech = soxr.resample(talk(), RATE, rate)
    speech += 0.2 * speech * np.cos(2 * np.pi * 13_000 / rate * np.arange(len(speech)))
    whine = buzz(np.full(len(speech), 15_700), 1, rate) * speech.std() / 10
    assert left_under_the_voice(speech, whine, INSTANT.transform(speech + whine, sample_rate=rate), rate) < -25


@pytest.mark.parametrize("depth", [0, 0.015])
def test_a_held_note_over_a_hum_is_kept(depth):
    note = np.pad(voices.held_note(233, depth=depth), RATE)
    assert sdr(note, INSTANT.transform(note + 0.03 * buzz(np.full(len(note), 50), 20))) > 20
