"""`LiveEnhancer`, chunk by chunk."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

from keras_rvae import LiveEnhancer, process_streams
from keras_rvae.signal.stft import hop_at
from keras_rvae.storage.bundled import guide_path
from tests.helpers import DATA, RATE, decibels, noisy_copy, run_python, sdr, sentence, streamed
from tests.rooms import talk
from tests.voices import held_note


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100])
def test_real_speech_is_cleaned_at_any_rate(clean, noisy, rate):
    reference, x = (soxr.resample(signal, RATE, rate) for signal in (clean, noisy))
    assert sdr(reference, streamed(x, rate, rate // 50)) > sdr(reference, x) + 6


@settings(max_examples=15)
@given(st.lists(st.integers(0, 8000), max_size=30), st.integers(0, 7000))
def test_any_chunking_gives_the_same(noisy, cuts, single):
    x, stream = np.insert(noisy[9000:16_000], 3000, np.zeros(1500)), LiveEnhancer()
    chunks = np.split(x, sorted([*cuts, single, single + 1]))
    results = [stream.process(chunk) for chunk in chunks]
    assert [len(result) for result in results] == [len(chunk) for chunk in chunks]
    np.testing.assert_allclose(np.concatenate([*results, stream.flush()])[stream.latency :], streamed(x), atol=1e-5)


@pytest.mark.parametrize("rate", [4000, 11_025, 16_000, 48_000, 384_000])
def test_the_latency_is_exact_and_no_output_needs_later_input(rate):
    x, stream = np.random.default_rng(0).standard_normal(rate // 4), LiveEnhancer(rate)
    assert stream.latency <= 0.04 * rate
    delayed = LiveEnhancer(rate, max_attenuation_db=0).process(x)
    np.testing.assert_array_equal(delayed, np.r_[np.zeros(stream.latency), x][: len(x)])
    change = 8 * hop_at(rate) - 1  # the last sample of a frame
    first, second = stream.process(x), LiveEnhancer(rate).process(np.r_[x[:change], 999 - x[change:]])
    # At the very edge of two windows, its weight may be under the rounding of single precision.
    assert 0 <= np.flatnonzero(first != second)[0] - change <= rate // 20_000


@pytest.mark.parametrize(
    ("dtype", "scale", "centre"), [("i2", 2**15, 0), ("u1", 128, 128), ("f4", 1e4, 0), ("f8", 1e-200, 0)]
)
def test_dtype_and_scale_are_kept(noisy, dtype, scale, centre):
    y = streamed((noisy * scale + centre).astype(dtype))
    assert y.dtype == dtype
    assert decibels((y.astype(float) - centre) / scale - streamed(noisy), streamed(noisy)) < -18


@pytest.mark.parametrize("size", [1, 2, 160])
def test_channels_lie_either_way_even_in_tiny_chunks(noisy, size):
    stereo = np.stack([noisy[9000:11_000], noisy[20_000:22_000]], axis=1)
    expected, stream = streamed(stereo[:, 1]), LiveEnhancer()
    ending = np.r_[np.arange(size, 1900, size), 1999]
    for x, axis in ((stereo, 0), (stereo.T, 1)):
        chunks = [stream.process(chunk) for chunk in np.split(x, [1, *ending[ending > 1]], axis)]
        y = np.concatenate([*chunks, stream.flush()], axis)
        np.testing.assert_allclose(np.moveaxis(y, axis, 0)[stream.latency :, 1], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("bad", "error", "cause"),
    [
        (np.array([0, np.nan]), ValueError, "NaN"),
        (np.zeros((320, 2)), ValueError, "other channels"),
        (b"RIFF", TypeError, "bytes"),
        (np.zeros(9, complex), TypeError, "real samples"),
    ],
)
def test_a_bad_chunk_is_refused_and_the_stream_goes_on(noisy, bad, error, cause):
    stream = LiveEnhancer()
    start = stream.process(noisy[:9000])
    with pytest.raises(error, match=cause):
        stream.process(bad)
    whole = np.concatenate([start, stream.process(noisy[9000:]), stream.flush()])
    np.testing.assert_allclose(whole[stream.latency :], streamed(noisy), atol=1e-5)


@pytest.mark.parametrize("before", [0, 0.01, 100])
def test_it_recovers_within_a_second_from_silence_or_a_jump_in_level(clean, noisy, before):
    earlier = noisy_copy(sentence("0880"), seed=1)
    after = streamed(np.r_[earlier, earlier * before, noisy] if not before else np.r_[earlier * before, noisy])
    assert sdr(clean[RATE:], after[RATE - len(noisy) :]) > sdr(clean[RATE:], streamed(noisy)[RATE:]) - 1


def test_a_chunk_with_many_channels_may_have_them_last(noisy):
    x = noisy[:16_000].reshape(16, 1000)
    np.testing.assert_allclose(streamed(x.T, size=320)[:, 3], streamed(x[3], size=320), atol=1e-6)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda stream: pickle.loads(pickle.dumps(stream))])
def test_a_copy_goes_on_by_itself(noisy, duplicate):
    stream = LiveEnhancer()
    stream.process(noisy[:9000])
    twin = duplicate(stream)
    np.testing.assert_array_equal(twin.process(noisy[9000:12_000]), stream.process(noisy[9000:12_000]))


def test_silence_stays_silent_and_an_offset_does_no_harm(clean, noisy):
    assert not streamed(np.zeros(5000)).any()
    assert (
        sdr(clean[2000:-2000], streamed(noisy + 0.4)[2000:-2000])
        > sdr(clean[2000:-2000], streamed(noisy)[2000:-2000]) - 1
    )


def test_a_long_stream_has_flat_memory_and_no_drift(clean, noisy):
    stream, sizes, scores = LiveEnhancer(), [], []
    for number in range(24):
        if number == 16:  # tracing is slow
            tracemalloc.start()
        scores.append(sdr(clean[: -stream.latency], stream.process(noisy)[stream.latency :]))
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < sizes[18] + 11_000
    assert scores[-1] > scores[0] - 0.5


def test_clean_voices_are_kept(dry):
    assert sdr(dry, streamed(dry)) > 25
    assert sdr(held_note(), streamed(held_note())) > 15


@pytest.mark.parametrize("hertz", [50, 60])
@pytest.mark.parametrize("snr_db", [0, 10])
def test_hum_stays_down_once_someone_has_spoken(hertz, snr_db):
    speech = np.pad(talk(), 2 * RATE)[: 12 * RATE]
    carrier = np.exp(2j * np.pi * hertz * np.arange(len(speech)) / RATE)
    size = 2**0.5 * talk().std() * 10 ** (-snr_db / 20)
    error = streamed(speech + size * carrier.real) - speech
    each_second = 2 * np.abs((error * carrier).reshape(-1, RATE).mean(axis=1))
    assert 20 * np.log10(each_second[1:] / size).max() < -20


def test_the_band_above_8_khz_is_kept_with_the_speech(dry):
    speech = soxr.resample(dry, RATE, 48_000)
    speech += speech * np.cos(2 * np.pi * 18_000 / 48_000 * np.arange(len(speech))) / 10
    highs = [np.fft.rfft(x)[len(speech) // 4 :] for x in (streamed(speech, 48_000), speech)]
    assert -6 < decibels(*highs) < 0.1


@pytest.mark.parametrize(
    ("weights", "cause"), [(DATA / "format-1.rvae", "no guide"), (guide_path(live=False), "ahead")]
)
def test_weights_without_a_causal_guide_are_refused(weights, cause):
    with pytest.raises(ValueError, match=f"{cause}.*--live"):
        LiveEnhancer(weights=weights)


def test_it_never_imports_tensorflow():
    script = "import sys, keras_rvae; keras_rvae.LiveEnhancer().process([0.1, -0.1] * 999); print(*sys.modules)"
    modules = run_python("-c", script).stdout.split()
    assert "keras_rvae.guide.graph" in modules
    assert not {"tensorflow", "keras", "sklearn"} & set(modules)


@pytest.mark.parametrize("snr_db", [5, 40])
def test_speech_presence_tells_speech_from_noise_and_follows_the_highest_channel(dry, snr_db):
    speech = np.pad(dry, (2 * RATE, RATE))[: 6 * RATE]
    x, stream, readings = noisy_copy(speech, snr_db), LiveEnhancer(), []
    assert stream.speech_presence == 0
    for chunk in np.c_[np.zeros(len(x)), x].reshape(-1, 320, 2):
        stream.process(chunk)
        readings.append(stream.speech_presence)
    loudness = np.roll(speech, stream.latency).reshape(-1, 320).std(axis=1)
    assert np.quantile(np.array(readings)[loudness > dry.std() / 2], 0.1) > 0.7
    assert 0 <= min(readings) <= max(*readings[25:100], *readings[-15:]) < 0.2


def test_reset_drops_what_is_held_back(noisy):
    stream = LiveEnhancer()
    stream.process(np.c_[noisy, noisy][:20_001])
    stream.reset()
    assert stream.speech_presence == 0
    np.testing.assert_array_equal(stream.process(noisy[:9000]), LiveEnhancer().process(noisy[:9000]))


def test_streams_in_a_batch_give_what_each_does_alone_as_they_come_and_go(noisy):
    rng, kinds = np.random.default_rng(0), [(16_000, 320, "i2", 1, {})] * 14
    kinds += [(8000, 80, "f4", 1, {}), (48_000, 1700, "f8", 1, {}), (16_000, 100, "f8", 2, {"max_attenuation_db": 9})]
    kinds += [(16_000, 500, "f4", 2, {"channels": "joint"})] * 2 + [(16_000, 320, "f8", 1, {"dereverb": 0.0})]
    pairs = [(LiveEnhancer(rate, **options), LiveEnhancer(rate, **options)) for rate, *_, options in kinds]
    scales = [2e4 if kind[2] == "i2" else 1e-40 if kind[2] == "f8" else 1 for kind in kinds]
    sounds = [
        (np.roll(noisy, -9000 - 999 * n)[:, None] * [1, 0.5][: k[3]] * scales[n]).astype(k[2])
        for n, k in enumerate(kinds)
    ]
    results = [([], []) for _ in kinds]
    for _ in range(25):
        present = rng.permutation(len(kinds))[: rng.integers(len(kinds) - 6, len(kinds) + 1)]
        chunks = [sounds[n][len(results[n][0]) * kinds[n][1] :][: kinds[n][1]] for n in present]
        for n, chunk, speech in zip(
            present, chunks, process_streams([pairs[n][0] for n in present], chunks), strict=True
        ):
            assert (speech.shape, speech.dtype) == (chunk.shape, chunk.dtype)
            results[n][0].append(speech)
            results[n][1].append(pairs[n][1].process(chunk))
            assert pairs[n][0].speech_presence == pytest.approx(pairs[n][1].speech_presence, abs=1e-3)
    for together, alone in (np.array(result, float) for result in results):
        assert np.linalg.norm(together - alone) < 1e-3 * np.linalg.norm(alone)


@pytest.mark.parametrize("bad", [np.array([np.inf]), np.zeros((320, 2)), b"RIFF"])
def test_a_bad_chunk_in_a_batch_is_named_and_no_stream_moves(noisy, bad):
    streams = [LiveEnhancer() for _ in range(3)]
    first = process_streams(streams, [noisy[:9000]] * 3)
    with pytest.raises((TypeError, ValueError), match=r"^chunk 1: "):
        process_streams(streams, [noisy[:320], bad, noisy[:320]])
    second = process_streams(streams, [noisy[9000:12_000], np.full(3000, 1e30), noisy[:0]])
    np.testing.assert_allclose(np.r_[first[0], second[0]], LiveEnhancer().process(noisy[:12_000]), atol=1e-5)
    assert (process_streams([], []), second[2].shape) == ([], (0,))
    for others, cause in ((streams[:2], "give each stream one"), (streams[:1] * 3, "twice")):
        with pytest.raises(ValueError, match=cause):
            process_streams(others, [noisy[:9]] * 3)
