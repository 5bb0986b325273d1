"""Whatever array a user brings to `transform`."""

from unittest import mock

import numpy as np
import pytest
import scipy.signal
import soxr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from keras_rvae import RVAEEnhancer, istft, stft
from keras_rvae.pipeline import networks
from keras_rvae.signal.foreign_stft import hop_of
from tests.helpers import RATE, decibels, noisy_copy, sdr, sentence


@pytest.mark.filterwarnings("ignore:.*clipped")
@given(st.data(), st.sampled_from(["f2", "f4", "f8", "i2", "i4", "u1", "c8", "c16"]).map(np.dtype))
def test_any_finite_array_gives_a_finite_one_of_its_shape_and_dtype(data, dtype):
    """A short pattern of any values is repeated, or the array would be mostly one value, which is silence."""
    values = hnp.from_dtype(dtype, allow_nan=False, allow_infinity=False)
    pattern = data.draw(hnp.arrays(dtype, st.integers(2, 12), elements=values, unique=True))
    waveforms = st.tuples(st.integers(2000, 20_000)) | st.tuples(st.integers(1, 3), st.integers(2000, 20_000))
    shape = data.draw(st.tuples(st.just(513), st.integers(9, 70)) if dtype.kind == "c" else waveforms)
    x = np.random.default_rng(0).choice(pattern, shape)
    with mock.patch.object(networks, "filtered", wraps=networks.filtered) as guide:
        y = RVAEEnhancer.instant("librispeech", channels=data.draw(st.sampled_from(["joint", "auto"]))).transform(x)
    assert guide.called
    assert (y.shape, y.dtype) == (x.shape, x.dtype)
    assert np.isfinite(y).all()


@pytest.mark.parametrize("length", [1, 2, 255, 257, 1024])
def test_short_lengths(enhancer, noisy, length):
    assert enhancer.transform(noisy[:length]).shape == (length,)


def test_channels_are_enhanced_apart_either_way_round(enhancer, noisy, enhanced):
    stereo = np.stack([noisy[::-1], noisy])
    np.testing.assert_array_equal(enhancer.transform(stereo)[1], enhanced)
    np.testing.assert_array_equal(enhancer.transform(stereo.T)[:, 1], enhanced)


def test_a_recording_is_the_same_alone_or_in_a_list(enhancer, noisy, enhanced, noisy_file):
    results = enhancer.transform([noisy[:9000], noisy, noisy_file])
    np.testing.assert_array_equal(results[1], enhanced)
    assert sdr(enhanced, results[2]) > 30


@pytest.mark.parametrize(
    ("dtype", "scale", "centre"), [("i2", 2**15, 0), ("i4", 2**31, 0), ("u1", 128, 128), ("f4", 1, 0)]
)
def test_dtype_and_scale_are_kept_and_the_input_untouched(enhancer, noisy, enhanced, dtype, scale, centre):
    x = np.repeat(noisy * scale + centre, 2).astype(dtype)[::2]
    x.flags.writeable = False
    y = enhancer.transform(x)
    assert y.dtype == dtype
    assert decibels((y.astype(float) - centre) / scale - enhanced, enhanced) < -18


@pytest.mark.parametrize("gain", [1e-200, 1e-7, 32768 * 0.9, 1e200])
def test_the_level_does_not_matter(enhancer, noisy, enhanced, gain):
    assert decibels(enhancer.transform(noisy * gain) / gain - enhanced, enhanced) < -50


def test_digital_silence_stays_silent_and_does_no_harm(enhancer, clean, noisy, enhanced):
    assert not enhancer.transform(np.zeros(5000)).any()
    at = np.repeat([0, 25_000, len(noisy)], 3 * RATE)
    silent = np.insert(np.zeros(len(noisy), bool), at, True)
    y = enhancer.transform(np.insert(noisy, at, 0))
    assert not y[silent].any()
    assert sdr(clean, y[~silent]) > sdr(clean, enhanced) - 0.5


def test_an_offset_or_clipping_does_little_harm(enhancer, clean, noisy, enhanced):
    assert sdr(enhanced, enhancer.transform(noisy + 0.4)) > 40
    limit = np.quantile(np.abs(noisy), 0.99)
    assert sdr(clean, enhancer.transform(noisy.clip(-limit, limit))) > sdr(clean, enhanced) - 1.5


def test_clean_speech_passes_and_noise_alone_is_turned_down(enhancer, clean, dry, noisy):
    noise = noisy - clean
    speech, rest = enhancer.transform([dry, noise])
    assert sdr(dry, speech) > 20
    assert abs(decibels(speech, dry)) < 0.5
    assert decibels(rest, noise) < -10


def test_an_stft_is_enhanced_at_its_own_scale_either_way_round(enhancer, clean, noisy, enhanced):
    Y = enhancer.transform(stft(noisy))
    assert sdr(enhanced, istft(Y, len(noisy))) > 25
    np.testing.assert_array_equal(enhancer.transform(stft(noisy).T), Y.T)
    options = {"nperseg": 1024, "noverlap": 768}
    y = scipy.signal.istft(enhancer.transform(scipy.signal.stft(noisy, **options)[2]), **options)[1][: len(noisy)]
    assert decibels(y - clean, clean) < decibels(enhanced - clean, clean) + 1


@pytest.mark.parametrize("rate", [8000, 11_025, 44_100, 192_000])
def test_any_rate_is_enhanced_about_as_well(enhancer, clean, noisy, enhanced, rate):
    reference, x = (soxr.resample(signal, RATE, rate) for signal in (clean, noisy))
    assert sdr(reference, enhancer.transform(x, sample_rate=rate)) > sdr(clean, enhanced) - 1


@pytest.mark.parametrize(("order", "edges", "kind"), [(16, 3800, "low"), (6, (300, 3400), "band"), (2, 1500, "low")])
def test_a_narrow_band_stored_at_a_high_rate_is_enhanced(enhancer, clean, noisy, order, edges, kind):
    channel = scipy.signal.butter(order, edges, kind, fs=RATE, output="sos")
    reference, x = (scipy.signal.sosfilt(channel, signal) for signal in (clean, noisy))
    assert sdr(reference, enhancer.transform(x)) > sdr(reference, x) + 3


def test_the_band_above_8_khz_is_kept_with_the_speech_and_dropped_with_the_noise(enhancer, clean):
    speech = soxr.resample(clean, RATE, 48_000)
    highs = scipy.signal.sosfilt(scipy.signal.butter(12, 10_000, "high", fs=48_000, output="sos"), np.eye(1, 400)[0])
    speech += speech * np.cos(2 * np.pi * 18_000 / 48_000 * np.arange(len(speech))) / 10
    noise = np.random.default_rng(0).standard_normal(len(speech))
    for x, least, most in ((speech, -6, 0.1), (noise, -np.inf, -10)):
        y = enhancer.transform(x, sample_rate=48_000)
        assert least < decibels(np.convolve(y, highs), np.convolve(x, highs)) < most


def test_a_long_recording_follows_a_changing_noise_without_seams(enhancer):
    clean = np.concatenate([sentence(name) for name in ("0880", "0890", "0920", "0930")])
    half, time = len(clean) // 2, np.arange(len(clean)) / RATE
    hum = sum(np.sin(2 * np.pi * frequency * time) for frequency in (310, 930, 1550)) * clean.std()
    noisy = np.concatenate([noisy_copy(clean)[:half], (clean + hum)[half:]])
    error = enhancer.transform(noisy) - clean
    for part in (slice(0, half - RATE), slice(half + 2 * RATE, None)):
        assert decibels(error[part], (noisy - clean)[part]) < -7
    steady = enhancer.transform(noisy_copy(clean)) - noisy_copy(clean)
    levels = 10 * np.log10(np.mean(steady[: len(steady) // 2000 * 2000].reshape(-1, 2000) ** 2, axis=1))
    assert np.ptp(levels) < 4  # what is removed stays as steady as the noise was


@pytest.mark.parametrize("hop", [128, 160, 512])
@pytest.mark.parametrize("window", ["hann", "cosine"])
def test_an_stft_with_another_hop_is_refused_by_name(enhancer, noisy, hop, window):
    X = scipy.signal.stft(noisy, window=window, nperseg=1024, noverlap=1024 - hop)[2]
    with pytest.raises(ValueError, match=f"a hop of {hop}, "):
        enhancer.transform(X)


@pytest.mark.parametrize("hertz", [0.1, 62.5, 100, 440, 1000, 7000])
def test_no_tone_or_buzz_passes_for_another_hop(hertz):
    time = np.arange(RATE) / RATE
    for x in (np.sin(2 * np.pi * hertz * time), scipy.signal.sawtooth(2 * np.pi * hertz * time)):
        assert hop_of(stft(x)) == 256


def test_an_stft_with_its_phase_from_the_windows_centre_does_as_well_with_a_bang_at_its_end(
    enhancer, clean, noisy, enhanced
):
    transform, x = scipy.signal.ShortTimeFFT.from_window("hann", RATE, 1024, 768), np.r_[noisy, 300, -300]
    assert sdr(clean, transform.istft(enhancer.transform(transform.stft(x)))[: len(clean)]) > sdr(clean, enhanced) - 1


def test_max_attenuation_bounds_the_mask(enhancer, clean, noisy):
    parts = enhancer.set_params(max_attenuation_db=6).separate(noisy - clean)
    assert parts.mask.min() >= 10 ** (-6 / 20) - 1e-6
    assert -6.01 < decibels(parts.speech, noisy - clean) < -4.5
    np.testing.assert_array_equal(enhancer.set_params(max_attenuation_db=0).transform(noisy), noisy)


def test_separate_gives_parts_that_add_up(enhancer, noisy, enhanced):
    parts = enhancer.separate(noisy)
    np.testing.assert_array_equal(parts.speech, enhanced)
    np.testing.assert_allclose(parts.speech + parts.noise, noisy, atol=1e-12)
    assert (parts.mask.shape, parts.objective.shape) == (stft(noisy).shape, (0,))
    X = stft(noisy).T
    parts = enhancer.separate(X)
    np.testing.assert_allclose(parts.mask * abs(X), np.minimum(abs(parts.speech), abs(X)), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("bad", "error", "cause"),
    [
        (np.ones((257, 9), complex), ValueError, "513"),
        (np.ones(513, complex), ValueError, "513"),
        (np.ones((513, 40)), ValueError, "magnitude.*513"),
        (np.array([0, np.nan]), ValueError, "NaN"),
        (np.array([np.inf]), ValueError, "infinity"),
        (np.zeros(0), ValueError, "empty"),
        (b"RIFF", TypeError, "bytes"),
        (None, TypeError, "NoneType"),
    ],
)
def test_bad_input_names_its_cause_and_its_item(enhancer, noisy, bad, error, cause):
    with pytest.raises(error, match=cause):
        enhancer.transform(bad)
    with pytest.raises(error, match=f"item 1: .*{cause}"):
        enhancer.transform([noisy, bad])
