"""No output clips."""

import numpy as np
import pytest
import soundfile as sf
from hypothesis import given
from hypothesis import strategies as st

from keras_rvae.signal.limiter import Limiter
from keras_rvae.signal.smoothing import moving_max, moving_sum
from tests.helpers import RATE, noisy_copy, sdr, streamed


@given(st.integers(1, 40), st.integers(0, 50))
def test_moving_sums_and_maxima_are_numpys(length, reach):
    x = np.random.default_rng(length).standard_normal(length)
    windows = [x[max(0, at - reach) : at + reach + 1] for at in range(length)]
    np.testing.assert_allclose(moving_sum(x, reach), list(map(np.sum, windows)), atol=1e-12)
    np.testing.assert_array_equal(moving_max(x, reach), list(map(np.max, windows)))


@given(st.integers(0, 99), st.integers(1, 3000))
def test_the_gain_falls_smoothly_only_around_a_peak_whatever_the_chunks(seed, size):
    rng, x = np.random.default_rng(seed), np.full((2, 6000), 0.5)
    x[0, peaks := rng.integers(6000, size=3)] = rng.uniform(1, 4, 3) * rng.choice([-1, 1], 3)
    chunks = np.split(x, range(size, 6000, size), axis=1)
    y, prompt = np.hstack(list(Limiter(RATE, 0.999).over(chunks))), np.hstack(list(map(Limiter(RATE, 0.999), chunks)))
    np.testing.assert_allclose(y, Limiter(RATE, 0.999)(x), atol=1e-9)
    assert max(np.abs(y).max(), np.abs(prompt).max()) < 0.999
    assert np.abs(np.diff(y[1])).max() < 0.003
    np.testing.assert_allclose(y[1, np.abs(np.arange(6000) - peaks[:, None]).min(axis=0) > 320], 0.5, atol=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", [(), ("--live",)])
def test_speech_just_under_full_scale_does_not_clip_in_a_file_or_an_integer_array(cli, enhancer, tmp_path, clean, mode):
    x = np.rint(32_700 * np.tanh(noisy_copy(clean, 25) / clean.std() / 1.5)).astype(np.int16)
    enhance = streamed if mode else enhancer.transform
    sf.write(tmp_path / "a.wav", x, RATE)
    assert cli("enhance", tmp_path / "a.wav", "-o", tmp_path / "b.wav", "--quiet", *mode) == (0, "", "")
    unlimited = enhance(x / 2**15)
    assert np.sum(is_over := np.abs(unlimited) > 1) > 20
    for result in (sf.read(tmp_path / "b.wav", dtype="int16")[0], enhance(x)):
        assert np.abs(result[is_over].astype(int)).max() < 2**15 - 1
        assert sdr(unlimited, result / 2**15) > 20
