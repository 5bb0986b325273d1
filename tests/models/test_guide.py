import numpy as np
import pytest

from keras_rvae.backend import tf
from keras_rvae.live.network import GuideNetwork
from keras_rvae.models.guide import Guide
from keras_rvae.models.mask_loss import mask_loss
from keras_rvae.models.recurrences import gated_memory
from keras_rvae.signal.bands import block_features, features_for
from keras_rvae.signal.stft import analyze, synthesize


def spectra_of(samples):
    return analyze(samples.astype(np.float32))[:, None]


@pytest.mark.parametrize("causal", [False, True])
def test_numpy_gives_what_keras_does_and_only_a_causal_guide_ignores_the_future(noisy, causal):
    guide, features = Guide(causal=causal, seed=0), features_for(causal)(spectra_of(noisy[8000:16_000]))
    mask = GuideNetwork(guide.snapshot())(features)
    np.testing.assert_allclose(guide(features.swapaxes(0, 1))[0], mask[:, 0], atol=1e-5)
    assert np.allclose(GuideNetwork(guide.snapshot())(features[:20]), mask[:20], atol=1e-5) == causal


@pytest.mark.parametrize("causal", [False, True])
def test_features_do_not_depend_on_the_level(noisy, causal):
    quiet, loud = (features_for(causal)(spectra_of(noisy * gain)) for gain in (2**-20, 2**20))
    np.testing.assert_allclose(quiet, loud, atol=1e-3)


def test_the_phase_features_tell_a_tones_pitch_and_a_clicks_time():
    tone = block_features(spectra_of(np.sin(2 * np.pi * 40.3 / 1024 * np.arange(4096))))[8, 0, :, 40]
    assert np.angle(tone[2] + 0.45 + 1j * tone[3]) == pytest.approx(0.3 * np.pi / 2, abs=0.01)
    click = block_features(spectra_of(np.eye(1, 4096, 2048 + 100)[0]))[8, 0, :, 40]
    assert np.angle(-(click[4] - 0.2 + 1j * click[5])) == pytest.approx(2 * np.pi * 100 / 1024, abs=0.01)


@pytest.mark.parametrize("reverse", [False, True])
def test_the_gated_memorys_gradient_equals_the_tapes(reverse):
    def plain(projected, kernel):
        state, outputs = tf.zeros((2, 3)), []
        for inputs in tf.unstack(projected)[:: -1 if reverse else 1]:
            update, candidate = tf.split(inputs + state @ kernel, 2, axis=-1)
            outputs.append(state := (1 - tf.sigmoid(2 * update)) * state + tf.sigmoid(2 * update) * tf.tanh(candidate))
        return tf.stack(outputs[:: -1 if reverse else 1])

    rng, results = np.random.default_rng(0), []
    *arguments, weights = (
        tf.constant(rng.standard_normal(shape), tf.float32) for shape in ((5, 2, 6), (3, 6), (5, 2, 3))
    )
    for function in (plain, lambda *inputs: gated_memory(*inputs, reverse=reverse)):
        with tf.GradientTape() as tape:
            tape.watch(arguments)
            outputs = function(*arguments) * weights
        results.append([outputs, *tape.gradient(outputs, arguments)])
    for expected, actual in zip(*results, strict=True):
        np.testing.assert_allclose(actual, expected, atol=1e-5)


def test_the_loss_measures_the_resynthesized_waveform(clean, noisy):
    target, mixture = (spectra_of(x / clean.std() / 512**0.5) for x in (clean, noisy))
    oracle = (abs(target) ** 2 / (abs(target) ** 2 + abs(mixture - target) ** 2)).astype(np.float32)
    best, untouched = (mask_loss(tf.constant(mask), mixture, target) for mask in (oracle, np.ones_like(oracle)))
    error = synthesize((oracle * mixture - target)[:, 0], 256 * (len(target) - 2))[256:]
    assert float(best.waveform[0]) == pytest.approx(10 * np.log10(512 * np.mean(error**2) + 1.5e-3), abs=0.01)
    assert float(untouched.waveform[0]) == pytest.approx(float(untouched.unmasked[0]), abs=0.1)
    assert best.spectrum[0] < untouched.spectrum[0] - 5
    assert 0 < best.envelopes[0] < untouched.envelopes[0] / 2
