import sys

import numpy as np
import pesq
import pystoi
import pytest
import soxr

from keras_rvae import istft, metrics, stft
from tests.helpers import RATE, noisy_copy, sdr


def test_scores_equal_their_references(clean):
    noisy = noisy_copy(clean, 15)
    scores = metrics.scores(clean, noisy)
    assert scores["si_sdr"] == pytest.approx(sdr(clean, noisy))
    assert scores["pesq_wb"] == pytest.approx(pesq.pesq(RATE, clean, noisy, "wb"))
    assert scores["pesq_nb"] == pytest.approx(pesq.pesq(RATE, clean, noisy, "nb"))
    assert scores["estoi"] == pytest.approx(pystoi.stoi(clean, noisy, RATE, extended=True))
    assert 0.999 + 4 / (1 + np.exp(4.6607 - 1.4945 * metrics.pesq_raw(clean, noisy))) == pytest.approx(
        scores["pesq_nb"]
    )
    at_48k = metrics.scores(*(soxr.resample(x, RATE, 48_000) for x in (clean, noisy)), 48_000)
    assert at_48k == pytest.approx(scores, rel=0.03)


def test_si_sdr_is_bounded(clean):
    assert (metrics.si_sdr(clean, 2 * clean), metrics.si_sdr(clean, 0 * clean)) == pytest.approx((150, -150))


@pytest.mark.parametrize("score", [metrics.si_sdr, metrics.pesq_wb, metrics.pesq_raw, metrics.estoi])
def test_a_silent_reference_gives_nan_and_a_warning(score, noisy):
    with pytest.warns(UserWarning, match="silent"):
        assert np.isnan(score(0 * noisy, noisy))


@pytest.mark.parametrize("score", [metrics.pesq_wb, metrics.estoi])
@pytest.mark.parametrize("length", [1, 100, 3000])
def test_a_short_reference_gives_nan_and_a_warning(score, length, clean, noisy):
    with pytest.warns(UserWarning, match="too short"):
        assert np.isnan(score(clean[9000:][:length], noisy[9000:][:length]))


def test_a_long_recording_is_scored_in_segments(clean):
    bursts = np.tile(np.concatenate([clean[9000:14_000], np.zeros(6000)]), 90)  # over PESQ's 50 utterances
    assert metrics.pesq_wb(bursts, bursts) > 4.5


def test_lengths_must_match(clean):
    with pytest.raises(ValueError, match="differ"):
        metrics.si_sdr(clean, clean[1:])


def test_the_median_leaves_nan_out():
    assert metrics.median_ci([1, 2, np.nan, 3, 4, 50]) == pytest.approx((3, 1.57 * 2 / np.sqrt(5)))


def test_the_oracle_is_the_wiener_filter_of_the_true_powers(clean, noisy):
    speech, noise = np.abs(stft(clean)) ** 2, np.abs(stft(noisy - clean)) ** 2
    expected = istft(speech / (speech + noise) * stft(noisy), len(noisy))
    np.testing.assert_allclose(metrics.oracle_wiener(clean, noisy), expected, atol=1e-10)


def test_a_missing_extra_gives_its_install_command(clean, monkeypatch):
    monkeypatch.setitem(sys.modules, "pesq", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[eval\]"'):
        metrics.pesq_wb(clean, clean)
