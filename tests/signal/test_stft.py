import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from keras_rvae import istft, stft


@given(st.integers(1, 5000))
def test_round_trip_is_exact_at_any_length(length):
    x = np.random.default_rng(length).standard_normal(length)
    np.testing.assert_allclose(istft(stft(x), length), x, atol=1e-12)


def test_a_frame_is_the_dft_under_a_sine_window(clean):
    window = np.sin(np.pi * (np.arange(1024) + 0.5) / 1024)
    np.testing.assert_allclose(stft(clean)[:, 10], np.fft.rfft(clean[2560 - 512 : 2560 + 512] * window), atol=1e-12)


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="NaN"):
        stft([0.0, np.nan])
    with pytest.raises(ValueError, match="513"):
        istft(np.ones((257, 4), complex))
