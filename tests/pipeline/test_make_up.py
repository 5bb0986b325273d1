"""The voice's level in loud noise."""

import numpy as np
import pytest
import scipy.signal

from keras_rvae import RVAEEnhancer
from keras_rvae.pipeline import block
from keras_rvae.signal.make_up import make_up_gain, power_sums
from tests.helpers import RATE, decibels, noisy_copy, projection, streamed
from tests.rooms import talk

INSTANT = RVAEEnhancer.instant("librispeech")


def wind(length, corner, seed):
    rng = np.random.default_rng(seed)
    rumble = scipy.signal.sosfilt(scipy.signal.butter(2, corner, fs=RATE, output="sos"), rng.standard_normal(length))
    gusts = np.exp(0.6 * scipy.signal.resample(rng.standard_normal(3 * length // RATE), length))
    return rumble * gusts / np.std(rumble * gusts)


@pytest.mark.parametrize(("mask", "expected"), [(1, 1), (0.85, 1), (0.5, 2**0.5), (0.2, 10**0.3), (0.03, 1), (0, 1)])
def test_the_gain_restores_the_expected_power_but_not_for_light_noise_or_noise_alone(mask, expected):
    power = np.random.default_rng(0).exponential(size=(4, 513))
    np.testing.assert_allclose(make_up_gain(power_sums(power, np.full(513, mask))), expected)


@pytest.mark.parametrize("corner", [100, 200, 400])
def test_in_wind_at_minus_10_db_the_voice_falls_by_4_db_at_most(enhance, corner):
    for seed, speech in enumerate([talk(), talk("0880", "0920")]):
        enhanced = enhance(speech + wind(len(speech), corner, seed) * speech.std() * 10**0.5)
        assert -4 < decibels(enhanced, speech) < 2


def test_light_noise_and_noise_alone_come_out_as_the_masks_leave_them(monkeypatch):
    recordings = [noisy_copy(talk(), 15), wind(4 * RATE, 200, 0)]
    made_up = INSTANT.transform(recordings)
    monkeypatch.setattr(block, "made_up", lambda speech, _: speech)
    np.testing.assert_equal(made_up, INSTANT.transform(recordings))


def test_a_thump_does_not_raise_the_words_after_it(enhance):
    voice = talk() / 9
    bang = wind(RATE, 300, 0)[:4000] * np.exp(-np.arange(4000) / 800)
    result = enhance(noisy_copy(voice, 35) + np.pad(0.95 * bang / np.abs(bang).max(), (2 * RATE, len(voice) - 36_000)))
    seconds = [slice(at, at + RATE) for at in range(40_000, 5 * RATE, RATE)]
    assert max(abs(projection(voice[second], result[second])) for second in seconds) < 1


def test_a_gust_that_buries_the_voice_lowers_it_by_6_db_at_most_and_one_in_a_pause_goes(enhance):
    voice, during = talk("0920", "0890"), slice(3 * RATE, 5 * RATE)
    gust = scipy.signal.lfilter(
        *scipy.signal.butter(2, 600, fs=RATE), np.random.default_rng(0).standard_normal(2 * RATE)
    )
    gust, x = gust * 4 * voice[during].std() / gust.std(), voice.copy()
    x[during] += gust
    assert projection(voice[during], enhance(x)[during]) > -6
    x = np.r_[talk("0920"), gust, talk("0890")]
    assert decibels(enhance(x)[len(talk("0920")) :][: len(gust)], gust) < -15


def test_the_quiet_start_of_a_stream_is_no_talker_whom_the_wind_could_bury():
    x = wind(3 * RATE, 200, 1) * np.where(np.arange(3 * RATE) < 0.6 * RATE, 0.0015, 0.05)
    assert decibels(streamed(x), x) < -25
