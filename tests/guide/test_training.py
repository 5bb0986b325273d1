import io

import numpy as np
import pytest
import soxr

from keras_rvae import LiveEnhancer, RVAEEnhancer
from keras_rvae.guide import learner, mixtures, rooms
from keras_rvae.guide.config import GuideConfig
from keras_rvae.guide.mixtures import Mixtures
from keras_rvae.guide.synthetic.noises import generated_call, generated_noise
from keras_rvae.guide.synthetic.voices import generated_voice
from keras_rvae.storage.model_file import read_model_file
from keras_rvae.training.corpus import Corpus, TrainingData, Waveform
from tests.corpora import read_into
from tests.helpers import RATE, SPEECH, TINY, decibels, sdr, sentence


@pytest.fixture
def any_budget(monkeypatch):
    monkeypatch.setattr(learner, "_FEWEST_BATCHES", 1)
    monkeypatch.setattr(learner, "_BRIEF", GuideConfig(width=8, across=8, blocks=1))


@pytest.mark.usefixtures("uncompiled_training")
def test_a_budget_too_small_for_a_guide_is_told_and_does_no_harm(clean, noisy):
    with pytest.warns(UserWarning, match="guide has not trained enough.*only 2 batches"):
        enhancer = RVAEEnhancer("ffnn", max_epochs=2, batch_size=10).fit(SPEECH)
    assert enhancer.guide_ is None
    protected, bare = (sdr(clean, enhancer.set_params(protect_weak_prior=on).transform(noisy)) for on in (True, False))
    assert protected > max(bare, sdr(clean, noisy) + 3)


def test_a_small_guide_learns_from_nothing_and_helps_a_sentence_that_it_never_heard(monkeypatch, clean, noisy):
    monkeypatch.setattr(learner, "_BRIEF", GuideConfig(width=16, across=32, blocks=2))
    speech = [np.tile(sentence(name), 40) for name in ("0880", "0890", "0920")]
    enhancer = RVAEEnhancer.instant(max_epochs=5).fit(speech, validation=speech[0])
    assert sdr(clean, enhancer.transform(noisy)) > sdr(clean, noisy) + 6


@pytest.mark.usefixtures("any_budget", "uncompiled_training")
def test_a_guide_that_does_not_help_yet_is_left_out_but_its_training_resumes(tmp_path):
    options = {"checkpoint": tmp_path / "run", "resume": True}
    with pytest.warns(UserWarning, match="is not used: it lowered the noise by only"):
        enhancer = RVAEEnhancer("ffnn", max_epochs=2, **TINY | {"guide_share": 0.5}).fit(SPEECH, **options)
    assert (enhancer.guide_, read_model_file(tmp_path / "run").guide) == (None, None)
    assert enhancer.history_["guide_val_loss"][1] < enhancer.history_["guide_val_loss"][0]
    assert (
        RVAEEnhancer("ffnn", max_epochs=2, **TINY | {"guide_share": 0.5}).fit(SPEECH, **options).history_
        == enhancer.history_
    )
    with pytest.raises(ValueError, match="other settings"):
        enhancer.fit(SPEECH, live=True, **options)


@pytest.mark.usefixtures("any_budget")
def test_a_live_guide_is_adapted_with_recorded_noise_and_runs_both_ways(cli, tmp_path, noisy_file, clean, noisy):
    flags = (
        "--live",
        "--noise",
        noisy_file,
        "--rooms",
        noisy_file,
        "--weights",
        "librispeech",
        "--guide-share",
        1,
        "--epochs",
        1,
    )
    mine = tmp_path / "mine.rvae"
    assert cli("train", SPEECH, "-o", mine, *flags)[0] == 0
    stream = LiveEnhancer(weights=mine)
    ours, bundled = stream.process(noisy), LiveEnhancer().process(noisy)
    assert 10 < sdr(bundled, ours) < 100
    assert sdr(clean, RVAEEnhancer.fast(weights=mine).transform(noisy)) > 6


@pytest.mark.parametrize(
    ("parameters", "noise", "cause"),
    [
        ({}, np.zeros(RATE), "no usable noise"),
        ({"guide": False}, SPEECH, "guide"),
        ({"weights": "librispeech"}, SPEECH, "warm"),
    ],
)
def test_noise_that_cannot_be_used_is_an_error(parameters, noise, cause):
    with pytest.raises(ValueError, match=cause):
        RVAEEnhancer(**parameters).fit(SPEECH, noise=noise)


def test_open_files_and_dictionaries_train_as_paths_do(trained):
    paths = sorted(SPEECH.iterdir())
    clips = [io.BytesIO(path.read_bytes()) for path in paths[:2]]
    clips += [{"array": sentence(path.stem), "sampling_rate": RATE} for path in paths[2:]]
    assert RVAEEnhancer("ffnn", max_epochs=3, sample_rate=8000, **TINY).fit(clips).history_ == trained.history_


@pytest.mark.parametrize("generator", [generated_noise, generated_call, generated_voice])
def test_generated_sound_is_finite_and_varied(clean, generator):
    clips = [generator(np.random.default_rng(seed), lambda n: np.resize(clean, n).astype("f4")) for seed in range(40)]
    np.testing.assert_allclose(np.mean(np.square(clips), axis=1), 1, rtol=1e-3)
    power = np.abs(np.fft.rfft(clips)) ** 2
    centres = power @ np.linspace(0, 8000, power.shape[1]) / power.sum(axis=1)
    assert centres.max() > 3 * centres.min()


@pytest.fixture(scope="module")
def material(clean):
    corpus, wide = Corpus(10, "speech", full_band=True), soxr.resample(clean, RATE, 44_100)
    hissing = wide * (1 + np.random.default_rng(0).normal(0, 0.1, len(wide)))
    segments = read_into(corpus, [*sorted(SPEECH.iterdir()), *(Waveform("", x[None], 44_100) for x in (wide, hissing))])
    return TrainingData(corpus, segments, noise=segments[-2:])


def test_only_speech_with_sound_above_8_khz_is_kept_at_48_khz_too(material):
    assert [segment.is_wide for segment in material.speech] == [False] * 5 + [True]
    narrow, wide = (
        material.corpus.crop(x, 0, x.length) for x in (material.speech[-1], material.speech[-1].at_48_khz())
    )
    assert decibels(soxr.resample(wide, 3, 1) - narrow, narrow) < -40


def test_a_batch_depends_on_its_number_alone(material):
    config = GuideConfig(dry_output=True, complex_filter=True, full_band=True)
    fresh, used = (Mixtures(material, config, (0, 0)) for _ in range(2))
    earlier = [used.batch(number) for number in range(1992, 2004)]
    np.testing.assert_equal(used.batch(2004), fresh.batch(2004))
    assert [array.shape[:2] for array in earlier[-1].values()] == [(4, 256)] * 6
    assert all(np.isfinite(array).all() for batch in earlier for array in batch.values())
    assert any(batch["top_features"].any() for batch in earlier)
    assert any(
        decibels(batch["wet"] - batch["dry"], batch["dry"]) > -20
        for batch in earlier[:3]
        if (batch["wet"] != batch["dry"]).any()
    )


@pytest.mark.parametrize(("causal", "shape"), [(False, (4, 64)), (True, (2, 128))])
def test_a_brief_training_sees_as_many_frames_in_an_epoch_in_smaller_batches(material, causal, shape):
    usual, brief = (Mixtures(material, GuideConfig(causal), (0, 0), brief=brief) for brief in (False, True))
    assert brief.batch(2003)["noisy"].shape[:2] == shape
    assert brief.per_epoch * brief.batch(0)["noisy"].size == usual.per_epoch * usual.batch(0)["noisy"].size


def test_a_causal_guides_sequences_open_as_a_stream_does(material):
    noisy = Mixtures(material, GuideConfig(causal=True), (0, 0)).batch(2009)["noisy"]
    assert noisy.shape[1] == 128  # where an offline guide gets a short clip
    first = np.fft.irfft(noisy[:, 0])
    assert np.median(np.abs(first[:, :400]).max(axis=1) / (np.abs(first).max(axis=1) + 1e-9)) < 0.1


def test_a_gust_is_noise_though_it_is_louder_than_the_talker_and_comes_in_a_pause(material, monkeypatch):
    monkeypatch.setattr(mixtures, "_CASTS", {"gust": 1.0})
    batch = Mixtures(material, GuideConfig(causal=True), (0, 0), warm=True).batch(0)
    speech, noise = (np.mean(np.abs(x[..., :513]) ** 2, axis=-1) for x in (batch["wet"], batch["noisy"] - batch["wet"]))
    assert np.mean((noise > 2) & (speech < 1e-3)) > 0.1


def test_speech_in_a_room_is_its_convolution_with_the_whole_response_and_with_the_early_part(clean):
    response, x = rooms.response(np.random.default_rng(0), RATE, []), clean[8000:16_000]
    expected = [np.convolve(x, part)[: len(x)] for part in (response, response[:800])]
    np.testing.assert_allclose(rooms.in_room(x, response, 800), expected, atol=1e-5)
