import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from keras_rvae import istft, stft
from keras_rvae.signal.stft import synthesis_window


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


@pytest.mark.parametrize(("hop", "length"), [(256, 640), (706, 1764), (256, 1024)])
def test_a_short_synthesis_window_is_exact_and_passes_about_as_little_error_as_any_can(hop, length):
    sine, window = np.sin(np.pi * (np.arange(4 * hop) + 0.5) / (4 * hop)), synthesis_window(hop, length)
    assert not window[:-length].any()
    np.testing.assert_allclose((window * sine).reshape(4, hop).sum(axis=0), 1)
    least = np.sum(1 / np.sum(np.pad(sine[-length:], (4 * hop - length, 0)).reshape(4, hop) ** 2, axis=0))
    assert window @ window < 1.05 * least
    assert np.abs(np.diff(window)).max() < 12 / hop
