"""A mute, a soft voice or a bang changes nothing for the sound around it."""

import numpy as np
import pytest

from tests.helpers import RATE, decibels, noisy_copy, sdr, sentence


@pytest.mark.parametrize("before", [2.0, 3.3, 5.1])
def test_noise_after_a_mute_is_removed(enhance, clean, before):
    first, second = np.resize(clean, int(before * RATE)), np.r_[np.zeros(RATE * 3 // 2), sentence("0880")]
    dither = np.random.default_rng(0).integers(-1, 2, 5 * RATE) / 2**15
    x = np.r_[noisy_copy(first, 5), dither, noisy_copy(second, 5, seed=1)]
    noise_alone = slice(-len(second), RATE * 3 // 2 - len(second))
    assert decibels(enhance(x)[noise_alone], x[noise_alone]) < -25


@pytest.mark.parametrize("before", [2.0, 3.3, 4.5])
@pytest.mark.parametrize("noise_falls_too", [True, False])
def test_a_soft_voice_between_loud_ones_does_as_well_as_alone(enhance, clean, before, noise_falls_too):
    soft = sentence("0880") / sentence("0880").std() / 10
    loud = [np.resize(x, int(before * RATE)) / x.std() for x in (clean, sentence("0890"))]
    around = [noisy_copy(x, 5 if noise_falls_too else 25, seed) for seed, x in enumerate(loud, 1)]
    alone = noisy_copy(soft, 5)
    between = enhance(np.r_[around[0], alone, around[1]])[len(around[0]) :][: len(soft)]
    assert sdr(soft, between) > sdr(soft, enhance(alone)) - 2


@pytest.mark.parametrize("at", [4.161, 4.1, 3.9])
def test_a_bang_has_no_effect_on_the_audio_before_it(enhance, at):
    clean = np.r_[sentence("0890"), sentence("0920")]
    clean *= 10 ** (-45 / 20) / clean.std()
    quiet, earlier = noisy_copy(clean, 5), slice(int((at - 0.15) * RATE))
    banged = quiet.copy()
    banged[int(at * RATE) :][:16] = np.random.default_rng(0).uniform(-1, 1, 16)
    assert sdr(clean[earlier], enhance(banged)[earlier]) > sdr(clean[earlier], enhance(quiet)[earlier]) - 0.2
