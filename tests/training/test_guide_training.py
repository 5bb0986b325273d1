import io

import numpy as np
import pytest

from keras_rvae import LiveEnhancer, RVAEEnhancer
from keras_rvae.storage.model_file import read_model_file
from keras_rvae.training import fit
from keras_rvae.training.corpus import Corpus
from keras_rvae.training.mixtures import Mixtures
from keras_rvae.training.synthetic.noises import generated_noise
from keras_rvae.training.synthetic.voices import generated_voice
from tests.helpers import RATE, SPEECH, TINY, sdr, sentence


@pytest.fixture
def any_budget(monkeypatch):
    monkeypatch.setattr(fit, "_FEWEST_GUIDE_BATCHES", 1)


def test_a_budget_too_small_for_a_guide_is_told_and_does_no_harm(clean, noisy):
    with pytest.warns(UserWarning, match="guide has not trained enough.*only 2 batches"):
        enhancer = RVAEEnhancer("ffnn", max_epochs=2, batch_size=10).fit(SPEECH)
    assert enhancer.guide_ is None
    protected, bare = (sdr(clean, enhancer.set_params(protect_weak_prior=on).transform(noisy)) for on in (True, False))
    assert protected > max(bare, sdr(clean, noisy) + 3)


@pytest.mark.usefixtures("any_budget")
def test_a_guide_that_does_not_help_yet_is_left_out_but_its_training_resumes(tmp_path):
    options = {"checkpoint": tmp_path / "run", "resume": True}
    with pytest.warns(UserWarning, match="is not used: it lowered the noise by only"):
        enhancer = RVAEEnhancer("ffnn", max_epochs=2, **TINY).fit(SPEECH, **options)
    assert (enhancer.guide_, read_model_file(tmp_path / "run").guide) == (None, None)
    assert enhancer.history_["guide_val_loss"][1] < enhancer.history_["guide_val_loss"][0]
    assert RVAEEnhancer("ffnn", max_epochs=2, **TINY).fit(SPEECH, **options).history_ == enhancer.history_
    with pytest.raises(ValueError, match="other settings"):
        enhancer.fit(SPEECH, live=True, **options)


@pytest.mark.usefixtures("any_budget")
def test_a_live_guide_is_adapted_with_recorded_noise_and_runs_both_ways(cli, tmp_path, noisy_file, clean, noisy):
    flags = ("--live", "--noise", noisy_file, "--weights", "librispeech", "--guide-share", 1, "--epochs", 1)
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


@pytest.mark.parametrize("generator", [generated_noise, generated_voice])
def test_generated_sound_is_finite_and_varied(clean, generator):
    clips = [generator(np.random.default_rng(seed), lambda n: np.resize(clean, n).astype("f4")) for seed in range(40)]
    np.testing.assert_allclose(np.mean(np.square(clips), axis=1), 1, rtol=1e-3)
    power = np.abs(np.fft.rfft(clips)) ** 2
    centres = power @ np.linspace(0, 8000, power.shape[1]) / power.sum(axis=1)
    assert centres.max() > 3 * centres.min()


def test_a_batch_depends_on_its_number_alone():
    corpus = Corpus(10, "speech")
    segments = corpus.add(sorted(SPEECH.iterdir()))
    fresh, used = (Mixtures(corpus, segments, segments[:1], causal=False, seed=0) for _ in range(2))
    earlier = used.batch(2003)
    np.testing.assert_equal(used.batch(2004), fresh.batch(2004))
    assert [array.shape[:2] for array in earlier] == [(4, 256)] * 3


@pytest.mark.parametrize(("causal", "shape"), [(False, (4, 64)), (True, (2, 128))])
def test_a_brief_training_sees_as_many_frames_in_an_epoch_in_smaller_batches(causal, shape):
    corpus = Corpus(10, "speech")
    segments = corpus.add(sorted(SPEECH.iterdir()))
    usual, brief = (Mixtures(corpus, segments, [], causal=causal, seed=0, brief=brief) for brief in (False, True))
    assert brief.batch(2003)[1].shape[:2] == shape
    assert brief.per_epoch * brief.batch(0)[1].size == usual.per_epoch * usual.batch(0)[1].size


def test_a_causal_guides_sequences_open_as_a_stream_does():
    corpus = Corpus(10, "speech")
    noisy = Mixtures(corpus, corpus.add(sorted(SPEECH.iterdir())), [], causal=True, seed=0).batch(2009)[1]
    assert noisy.shape[1] == 128  # where an offline guide gets a short clip
    first = np.fft.irfft(noisy[:, 0])
    assert np.median(np.abs(first[:, :400]).max(axis=1) / (np.abs(first).max(axis=1) + 1e-9)) < 0.1
