"""Talkers come to one loudness, and nothing else changes."""

import io

import numpy as np
import pyloudnorm
import pytest
import scipy.signal
import soundfile as sf

from keras_rvae import RVAEEnhancer
from tests import sounds
from tests.helpers import RATE, noisy_copy, projection
from tests.rooms import talk

lufs = pyloudnorm.Meter(RATE).integrated_loudness


def at(loudness, x):
    return x * 10 ** ((loudness - lufs(x)) / 20)


def turn(name, loudness, speed=10):
    return at(loudness, scipy.signal.resample_poly(talk(name)[RATE // 5 : -RATE // 5], 10, speed))


def plain_and_levelled(parts, pans=((1,),)):
    """Each is cut into the parts again, as (samples, channels)."""
    x = np.concatenate([part[:, None] * pans[n % len(pans)] for n, part in enumerate(parts)])
    sf.write(
        source := io.BytesIO(),
        x + 1e-4 * np.random.default_rng(0).standard_normal(x.shape),
        RATE,
        "FLOAT",
        format="WAV",
    )
    for level in (False, True):
        RVAEEnhancer.instant("librispeech").enhance_file(source, output := io.BytesIO(), level=level)
        yield np.split(sf.read(io.BytesIO(output.getvalue()), always_2d=True)[0], np.cumsum(list(map(len, parts)))[:-1])


@pytest.mark.parametrize(("apart", "pause", "speed"), [(15, 0.3, 14), (15, 1, 10), (7, 0.6, 14)])
def test_each_turn_has_one_gain_from_its_first_word_on(apart, pause, speed):
    turns = [turn("0880", -20 - apart, speed), turn("0890", -20), turn("0920", -20 - apart, speed), turn("0930", -20)]
    plain, even = (x[::2] for x in plain_and_levelled([y for x in turns for y in (x, np.zeros(round(pause * RATE)))]))
    assert np.ptp([lufs(x) for x in even]) < 2
    for before, after in zip(plain, even, strict=True):
        before, after = (x[: len(x) // 1600 * 1600].reshape(-1, 1600) for x in (before, after))
        is_speech = before.std(axis=1) > 0.25 * before.std()
        assert np.ptp([projection(*pair) for pair in zip(before[is_speech], after[is_speech], strict=True)]) < 1


def test_pauses_and_breaths_are_not_raised_and_the_image_stays():
    quiet, rest = turn("0880", -34, 14), np.zeros(RATE // 3)
    noise = np.random.default_rng(1).standard_normal(RATE // 2)
    breath = at(
        -50, scipy.signal.lfilter(*scipy.signal.butter(2, (700, 2500), "band", fs=RATE), noise) * np.hanning(len(noise))
    )
    parts = [turn("0890", -20), rest, quiet, np.r_[rest, breath, rest], quiet, rest]
    plain, even = plain_and_levelled(parts, pans=((1, 0.3), (1, 1), (0.4, 1), (0.4, 1), (0.4, 1)))
    assert projection(plain[2][:, 1], even[2][:, 1]) > 7
    assert projection(plain[3][3000:-3000, 1], even[3][3000:-3000, 1]) < 0.1
    for before, after in zip(plain, even, strict=True):
        np.testing.assert_allclose(before[:, 0] * after[:, 1], before[:, 1] * after[:, 0], atol=1e-7)


def test_music_keeps_its_dynamics():
    piece = at(-22, sounds.band(8) * np.repeat([1, 0.4], 4 * RATE))
    plain, even = plain_and_levelled([piece, turn("0880", -33, 14), np.zeros(RATE // 2), turn("0890", -20)])
    np.testing.assert_allclose(even[0][: 7 * RATE], plain[0][: 7 * RATE], atol=1e-6)
    assert abs(lufs(even[1]) - lufs(even[3])) < 2


def test_one_talker_stays_as_they_are():
    (plain,), (even,) = plain_and_levelled([noisy_copy(talk("0920"), 20)])
    np.testing.assert_allclose(even, plain, atol=1e-6)
