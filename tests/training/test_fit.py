import shutil
import tarfile
import time

import numpy as np
import pytest
import soundfile as sf
import soxr

from keras_rvae import RVAEEnhancer, stft
from keras_rvae.backend import keras
from keras_rvae.rvae.batches import Batches
from keras_rvae.rvae.corruption import corrupted
from keras_rvae.training import corpus as corpora
from keras_rvae.training import reading
from keras_rvae.training.corpus import Corpus, Segment, Waveform
from keras_rvae.training.fit import split_by_clip
from keras_rvae.training.soap import SOAP
from tests.corpora import read_into
from tests.helpers import RATE, SPEECH, TINY, sentence
from tests.two_cpus import tf


def tiny(model="ffnn", **parameters):
    return RVAEEnhancer(model, **TINY | parameters)


def after_epoch(number, action):
    callback = keras.callbacks.LambdaCallback()
    callback.on_epoch_end = lambda epoch, logs=None: action(callback.model) if epoch + 1 == number else None
    return callback


def test_training_lowers_the_loss(trained):
    assert len(trained.history_["loss"]) == 3
    assert trained.history_["val_loss"][-1] < trained.history_["val_loss"][0]


def test_the_papers_recurrent_training_runs():
    enhancer = RVAEEnhancer.paper(max_epochs=3, hidden_units=8).fit([sentence("0890"), sentence("0920")])
    assert (enhancer.prior_.latent_dim, enhancer.prior_.kl_weight, enhancer.prior_.log_input) == (16, 1, False)
    assert enhancer.history_["loss"][-1] < enhancer.history_["loss"][0]


@pytest.mark.usefixtures("uncompiled_training")
def test_early_stopping_restores_the_best_weights():
    best = []

    def spoil(model):
        best.extend(model.get_weights())
        model.spectrum.bias.assign(model.spectrum.bias + 30)

    enhancer = tiny(max_epochs=50, patience=2).fit(SPEECH, callbacks=[after_epoch(1, spoil)])
    assert len(enhancer.history_["loss"]) == 3
    np.testing.assert_equal(enhancer.prior_.get_weights(), best)


@pytest.mark.usefixtures("uncompiled_training")
def test_the_time_budget_ends_training():
    slow = keras.callbacks.LambdaCallback(on_train_batch_end=lambda *_, **__: time.sleep(0.2))
    assert len(tiny(max_epochs=1000, max_minutes=0.01).fit(SPEECH, callbacks=[slow]).history_["loss"]) == 1


def test_resuming_equals_never_stopping(tmp_path, trained):
    def interrupt(_):
        raise KeyboardInterrupt

    checkpoint = tmp_path / "run.checkpoint"
    with pytest.raises(KeyboardInterrupt):
        tiny(max_epochs=3).fit(SPEECH, checkpoint=checkpoint, callbacks=[after_epoch(2, interrupt)])
    resumed = tiny(max_epochs=3).fit(SPEECH, checkpoint=checkpoint, resume=True)
    np.testing.assert_allclose(resumed.history_["loss"], trained.history_["loss"], rtol=1e-4)
    with pytest.raises(ValueError, match="another model"):
        tiny(latent_dim=5).fit(SPEECH, checkpoint=checkpoint, resume=True)


@pytest.mark.usefixtures("uncompiled_training")
def test_a_non_finite_loss_stops_and_keeps_the_best_weights():
    enhancer = tiny(max_epochs=5)
    poison = after_epoch(1, lambda model: model.spectrum.bias.assign(np.full(513, np.nan)))
    with pytest.raises(FloatingPointError, match="non-finite"):
        enhancer.fit(SPEECH, callbacks=[poison])
    assert all(np.isfinite(weight).all() for weight in enhancer.prior_.get_weights())


@pytest.mark.usefixtures("uncompiled_training")
def test_a_messy_folder_trains_and_says_what_was_left_out(tmp_path, clean):
    shutil.copy(SPEECH / "0880.flac", tmp_path)
    loud = soxr.resample(clean, RATE, 44_100) * 3e4 + 500
    sf.write(tmp_path / "stereo.wav", np.stack([loud, -loud], axis=1), 44_100, "FLOAT")
    sf.write(tmp_path / "phone.wav", soxr.resample(clean, RATE, 8000) / 20, 8000)
    sf.write(tmp_path / "short.wav", clean[8000:9000], RATE)
    sf.write(tmp_path / "zeros.wav", np.zeros(RATE), RATE)
    (tmp_path / "broken.wav").write_bytes(b"RIFF nonsense")
    with pytest.warns(UserWarning, match=r"broken.wav: .*corrupt.*short.wav: shorter.*zeros.wav: silent"):
        assert np.isfinite(tiny(max_epochs=1).fit(tmp_path).history_["val_loss"]).all()


def test_nothing_usable_is_an_error(tmp_path):
    with pytest.raises(ValueError, match=r"no usable speech.*silent"):
        tiny().fit([np.zeros(RATE)])
    with pytest.raises(ValueError, match="no audio was found"):
        tiny().fit(tmp_path)


def test_no_file_is_on_both_sides_of_the_split():
    train, held_out = split_by_clip([Segment(n // 3, "", n, 1, 1.0) for n in range(60)], 0.2, seed=0)
    assert (len(train), len(held_out)) == (48, 12)
    assert not {segment.clip for segment in train} & {segment.clip for segment in held_out}


def test_batches_do_not_depend_on_level_or_offset(clean):
    def first_batch(samples):
        corpus = Corpus(10, "speech")
        segments = read_into(corpus, [Waveform("clip", samples[None], RATE)])
        return Batches(corpus, segments, (4, 10), augment=True, corrupt=False, seed=0).batch(0)["power"]

    np.testing.assert_allclose(first_batch(clean * 1e-4 + 0.1), first_batch(clean), rtol=1e-2, atol=1e-3)


@pytest.mark.parametrize("from_archive", [False, True])
def test_clips_that_are_decoded_together_keep_their_order_and_their_samples(tmp_path, clean, from_archive):
    def stored(clips):
        corpus = Corpus(10, "speech")
        return [(part.clip, corpus.crop(part, 0, part.length)) for part in read_into(corpus, clips)]

    paths = [tmp_path / f"{number}.flac" for number in range(12)]
    with tarfile.open(tmp_path / "all.tar", "w") as archive:
        for number, path in enumerate(paths):
            sf.write(path, np.tile(clean[number * 500 :], 1 if number % 3 else 4), RATE)
            archive.add(path, path.name)
    with tarfile.open(tmp_path / "all.tar") as archive:
        together = stored([archive.extractfile(path.name) for path in paths] if from_archive else paths)
    apart = [(number, samples) for number, path in enumerate(paths) for _, samples in stored([path])]
    np.testing.assert_equal(together, apart)


@pytest.mark.usefixtures("uncompiled_training")
def test_a_warm_start_goes_on_from_the_bundled_prior(trained):
    bundled = RVAEEnhancer("ffnn", weights="librispeech").fit().prior_
    adapted = RVAEEnhancer("ffnn", weights="librispeech", warm_start=True, max_epochs=2).fit(SPEECH)
    change = np.abs(adapted.prior_.spectrum.kernel - bundled.spectrum.kernel).mean()
    assert 0 < change < 0.1 * np.abs(bundled.spectrum.kernel).mean()
    assert adapted.history_["val_loss"][0] < trained.history_["val_loss"][-1]


def test_training_under_mirrored_strategy(noisy):
    strategy = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])
    with strategy.scope():
        enhancer = tiny("rnn", max_epochs=3, n_iter=0).fit(SPEECH)
    first, second = strategy.experimental_local_results(enhancer.prior_.spectrum.bias.value)
    np.testing.assert_array_equal(first, second)
    assert enhancer.history_["val_loss"][-1] < enhancer.history_["val_loss"][0]
    assert enhancer.transform(noisy).shape == noisy.shape


def test_soap_is_adam_in_the_eigenbases_of_the_gradients():
    first, second = np.random.default_rng(0).standard_normal((2, 3, 3)).astype(np.float32)
    kernel, optimizer = keras.Variable(np.zeros((3, 3), np.float32)), SOAP(0.1)
    optimizer.apply([tf.constant(first)], [kernel])
    np.testing.assert_allclose(kernel.numpy(), -0.1 * np.sign(first), rtol=1e-4)
    optimizer.refresh_bases()
    optimizer.apply([tf.constant(second)], [kernel])
    left, _, right = np.linalg.svd(first)
    mean = left.T @ (0.09 * first + 0.1 * second) @ right.T / (1 - 0.9**2)
    square = (0.0099 * left.T**2 @ first**2 @ right.T**2 + 0.01 * (left.T @ second @ right.T) ** 2) / (1 - 0.99**2)
    expected = -0.1 * (np.sign(first) + left @ (mean / np.sqrt(square)) @ right)
    np.testing.assert_allclose(kernel.numpy(), expected, atol=1e-4)


def test_corruption_spans_light_to_heavy_noise_and_leaves_the_target_clean(clean):
    power = np.repeat(np.abs(stft(clean / np.abs(clean).max()).T[None, 50:100]) ** 2, 100, axis=0).astype(np.float32)
    target = power.copy()
    encoder_input, masked = corrupted(power, np.random.default_rng(0), np.zeros(len(power)))
    np.testing.assert_array_equal(power, target)
    errors = 10 * np.log10(np.sum((encoder_input**0.5 - power**0.5) ** 2, axis=(1, 2)) / power[0].sum())
    assert errors.min() < -25 < -5 < errors.max()
    assert np.corrcoef(errors, np.log(masked.mean(axis=(1, 2))))[0, 1] > 0.8


@pytest.mark.usefixtures("uncompiled_training")
def test_with_a_time_limit_training_starts_before_a_large_corpus_is_read(monkeypatch):
    def slowly(clip, *arguments):
        decoded.append(clip)
        time.sleep(0.02)
        return real(clip, *arguments)

    decoded, at_each_epoch, real = [], [], corpora._decoded
    monkeypatch.setattr(corpora, "_decoded", slowly)
    monkeypatch.setattr(reading, "_LONGEST_WAIT_SECONDS", 0.2)
    note = keras.callbacks.LambdaCallback(on_epoch_begin=lambda *_: at_each_epoch.append(len(decoded)))
    RVAEEnhancer("ffnn", max_minutes=60, max_epochs=2, **TINY).fit(sorted(SPEECH.iterdir()) * 50_000, callbacks=[note])
    assert 0 < at_each_epoch[0] < at_each_epoch[1] <= len(decoded) < 20_000


def test_segments_that_arrive_late_are_drawn_too():
    segments, rng = [Segment(0, "", 0, 1, 1.0)], np.random.default_rng(0)
    drawn = corpora.WeightedSampler(segments, corpora.chances_by_folder)
    drawn(rng)
    segments.append(Segment(1, "", 0, 1, 1.0))
    assert set(drawn(rng, 50)) == set(segments)
