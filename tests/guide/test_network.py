from dataclasses import replace

import numpy as np
import pytest
import soxr

from keras_rvae import metrics
from keras_rvae.guide.config import GuideSnapshot
from keras_rvae.guide.features import block_features, running_features
from keras_rvae.guide.loss import loss_terms, unfiltered_error
from keras_rvae.guide.memory import gated_memory
from keras_rvae.guide.model import Guide
from keras_rvae.guide.network import neighbours
from keras_rvae.guide.runtime import filtered, outputs_of
from keras_rvae.signal.stft import analyze, synthesize
from tests.helpers import noisy_copy, random_guide
from tests.two_cpus import tf


def spectra_of(samples, hop=256):
    return analyze(samples.astype(np.float32), hop)[:, None]


@pytest.fixture
def wide(noisy):
    return spectra_of(soxr.resample(noisy[8000:16_000], 1, 3) + np.random.default_rng(0).normal(0, 0.01, 24_000), 768)


@pytest.mark.parametrize("causal", [False, True])
def test_the_run_time_gives_what_keras_does_and_only_a_causal_guide_ignores_the_future(wide, causal):
    guide, features = random_guide(causal=causal), block_features(wide)
    outputs, trained = outputs_of(guide, features), Guide.restore(guide).all_outputs(*features)
    assert outputs.keys() == {"wet", "dry", "top_wet", "top_dry"} | (set() if causal else {"taps"})
    start = outputs_of(guide, type(features)(*(part[:20] for part in features)))
    for name, array in outputs.items():
        np.testing.assert_allclose(trained[name][:, 0], array, atol=1e-5)
        assert np.allclose(start[name], array[:20], atol=1e-5) == causal


def test_dereverb_blends_the_outputs(wide):
    wet, between, dry = (filtered(random_guide(), wide[:, 0], dereverb, 1)[0] for dereverb in (0, 0.25, 1))
    np.testing.assert_allclose(between, 0.75 * wet + 0.25 * dry, atol=1e-3)
    assert np.abs(wet - dry).max() > 1


def test_a_causal_start_keeps_what_the_first_units_of_a_wider_guide_did(wide):
    guide = random_guide(causal=True, across=132)
    weights = dict(zip(guide.config.shapes(), guide.weights, strict=True))
    for number in range(4):  # the last units are silent
        weights[f"{number}_across"][:, 128:] = weights[f"{number}_across_bias"][128:] = 0
        for part in ("", "_bias", "_recurrent"):
            weights[f"{number}_summary{part}"][..., 130:] = 0
    offline = GuideSnapshot(replace(guide.config, causal=False, full_band=False), guide.weights)
    offline = replace(offline, weights=guide.weights[: len(offline.config.shapes())])
    narrow, features = offline.as_causal(), block_features(wide[..., :513])
    assert narrow.config.across == 128
    np.testing.assert_allclose(outputs_of(narrow, features)["dry"], outputs_of(guide, features)["dry"], atol=1e-5)


def test_the_neighbours_of_a_tone_at_a_bins_centre_share_its_phase():
    around = np.array(neighbours(spectra_of(np.sin(2 * np.pi * 41 / 1024 * np.arange(4096)))[:, 0]))[:, 8, 41]
    np.testing.assert_allclose(np.angle(around / around[0]), 0, atol=0.01)


@pytest.mark.parametrize("causal", [False, True])
def test_features_do_not_depend_on_the_level(wide, causal):
    quiet, loud = ((running_features if causal else block_features)(wide * gain) for gain in (2**-20, 2**20))
    for first, second in zip(quiet, loud, strict=True):
        np.testing.assert_allclose(first, second, atol=1e-3)


def test_the_phase_features_tell_a_tones_pitch_and_a_clicks_time():
    tone = block_features(spectra_of(np.sin(2 * np.pi * 40.3 / 1024 * np.arange(4096)))).low[8, 0, :, 40]
    assert np.angle(tone[2] + 0.45 + 1j * tone[3]) == pytest.approx(0.3 * np.pi / 2, abs=0.01)
    click = block_features(spectra_of(np.eye(1, 4096, 2048 + 100)[0])).low[8, 0, :, 40]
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
    best, untouched = (loss_terms(mask * mixture, target) for mask in (oracle, np.ones_like(oracle)))
    error = synthesize((oracle * mixture - target)[:, 0], 256 * (len(target) - 2))[256:]
    assert float(best.waveform[0]) == pytest.approx(10 * np.log10(512 * np.mean(error**2) + 1.5e-3), abs=0.01)
    assert float(untouched.waveform[0]) == pytest.approx(float(unfiltered_error(mixture, target)[0]), abs=0.1)
    assert best.spectrum[0] < untouched.spectrum[0] - 5
    assert 0 < best.envelopes[0] < untouched.envelopes[0] / 2


def test_the_loudness_term_follows_pesq(clean):
    target, noise = spectra_of(clean / clean.std() / 512**0.5), noisy_copy(clean) - clean
    noisy = [clean + gain * noise for gain in (0.03, 0.1, 0.3)]
    sounds = noisy + [metrics.oracle_wiener(clean, clean + gain * noise) for gain in (0.1, 0.5, 3)]
    found = [loss_terms(spectra_of(x / clean.std() / 512**0.5), target).loudness[0] for x in sounds]
    assert np.corrcoef(np.log(found), np.log([metrics.pesq_wb(clean, x) for x in sounds]))[0, 1] < -0.95
    halved = loss_terms(target / 2, target)
    assert (halved.loudness[0] < 0.1, float(halved.fall[0])) == (True, pytest.approx(5.3, abs=0.1))


def test_an_erased_voice_still_has_a_slope_to_climb(clean):
    target = spectra_of(clean / clean.std() / 512**0.5)
    erasures = [float(loss_terms(target * np.float32(10 ** (db / 20)), target).erasure[0]) for db in (-10, -40, -60)]
    assert erasures[0] == pytest.approx(0, abs=0.01)
    assert 12 < erasures[2] - erasures[1] <= 20


@pytest.mark.parametrize("offset", range(0, 256, 32))
def test_a_streams_level_falls_to_a_mute_wherever_in_a_frame_it_begins(offset):
    noise = np.random.default_rng(0).standard_normal(256 * 200)
    noise[256 * 80 + offset :] *= 3e-4
    levels = running_features(spectra_of(noise)).low[:, 0, 0]
    assert levels[150:190].mean() == pytest.approx(levels[30:70].mean(), abs=0.1)
