"""The warning for steps that are too long."""

import numpy as np
import pytest

from keras_rvae import RVAEEnhancer
from tests.helpers import RATE, decibels, noisy_copy, sdr


@pytest.fixture
def reckless():
    return RVAEEnhancer(weights="librispeech", guide=False, step_size=0.05, music="remove")


def test_a_collapse_is_told_once_for_each_recording_and_names_the_parameter(reckless, clean, noisy):
    with pytest.warns(UserWarning, match="collapsed.*step_size of 0.0005 instead of 0.05") as caught:
        speech = reckless.transform(np.stack([noisy, noisy]))
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert sdr(clean, speech[0]) < sdr(clean, noisy)
    with pytest.warns(UserWarning, match="item 1: EM seems to have collapsed"):
        reckless.transform([np.zeros(RATE), noisy])


def test_a_file_is_named_with_its_collapse(reckless, cli, noisy_file, tmp_path):
    with pytest.warns(UserWarning, match="noisy.wav.*collapsed"):
        reckless.enhance_files(noisy_file, tmp_path / "enhanced")
    status, _, errors = cli("enhance", noisy_file, "-o", tmp_path / "out.wav", "--no-guide", "--step-size", 0.05)
    assert status == 0
    assert "step_size" in errors


@pytest.mark.filterwarnings("error")
def test_noise_alone_is_no_collapse(reckless):
    steady = noisy_copy(np.ones(3 * RATE) + np.sin(np.arange(3 * RATE)), -80)
    swelling = steady * (1.1 + np.sin(np.arange(3 * RATE) / 2000))
    assert decibels(reckless.transform(steady), steady) < -15
    assert decibels(reckless.set_params(step_size=None).transform(swelling), swelling) < -10


@pytest.mark.filterwarnings("error")
def test_speech_under_a_far_louder_noise_that_comes_and_goes_is_no_collapse(clean):
    time = np.arange(len(clean)) / RATE
    hum = np.sin(2 * np.pi * 50 * time) * np.sin(2 * time) ** 4
    noisy = clean + 2.5 * hum * clean.std() / hum.std()
    speech = RVAEEnhancer.paper("ffnn", "peem", weights="librispeech-paper", n_iter=30).transform(noisy)
    assert sdr(clean, speech) > sdr(clean, noisy) + 10
