"""The voice's level in loud noise."""

import numpy as np
import pytest
import scipy.signal

from keras_rvae import RVAEEnhancer
from keras_rvae.pipeline import block
from keras_rvae.signal.make_up import make_up_gain, power_sums
from tests.helpers import RATE, decibels, noisy_copy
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
