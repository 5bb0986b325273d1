from dataclasses import replace

import numpy as np
import pytest

from keras_rvae import BRNNVAE, FFNNVAE, RVAEEnhancer
from keras_rvae.backend import keras
from keras_rvae.rvae import compiled
from keras_rvae.rvae.catalogue import MCEM, VEM, Langevin
from keras_rvae.rvae.em import run_em
from keras_rvae.rvae.estep import Problem
from keras_rvae.rvae.gradient import AdamState
from keras_rvae.rvae.nmf import NMF
from keras_rvae.rvae.noise import Mixture
from tests.helpers import sdr
from tests.two_cpus import tf

SEED = tf.constant([1, 2], tf.int64)


def setting(model, power, valid=None, step_size=0.01):
    power = tf.constant(power, tf.float32)
    valid = tf.ones(power.shape[:2]) if valid is None else tf.constant(valid, tf.float32)
    weights = [tf.constant(weight) for weight in model.get_weights()]
    problem = Problem(model, weights, power, power, valid, tf.ones(513), 1.0, step_size, np.inf, 1, (0.9, 0.999), True)
    problem = replace(problem, first_factors=(tf.ones((2, 513)) / 2, tf.ones((*valid.shape, 2))))
    return problem, Mixture(NMF(), NMF().start(problem), tf.ones((*valid.shape, 1)))


def test_adam_equals_keras_adam():
    variable, optimizer = keras.Variable([1.0, -2.0]), keras.optimizers.Adam(0.1, 0.8, 0.99, epsilon=1e-8)
    state = AdamState([tf.constant([1.0, -2.0])], [tf.zeros(2)], [tf.zeros(2)], tf.constant(0.0))
    for _ in range(5):
        optimizer.apply([variable**3], [variable])
        state = state.descend([state.parameters[0] ** 3], 0.1, (0.8, 0.99))
    np.testing.assert_allclose(state.parameters[0], variable.numpy(), rtol=1e-5)


def test_vem_changes_the_encoder_copy_and_nothing_else():
    model = BRNNVAE(4, 8)
    before = model.get_weights()
    problem, noise_model = setting(model, np.random.default_rng(0).exponential(1, (2, 5, 513)))
    state = VEM().step(problem, VEM().start(problem), noise_model, SEED)[0]
    decoder = [weight for layer in (*model.generator, model.spectrum) for weight in layer.weights]
    assert len(state.parameters) == len(before) - len(decoder)
    for tuned, original in zip(state.parameters, model.encoder_weights, strict=True):
        assert not np.array_equal(tuned, original.numpy())
    np.testing.assert_equal(model.get_weights(), before)


def toy_posterior(step_size):
    """400 frames with the same posterior of one z, and its mean and variance by quadrature."""
    model = FFNNVAE(1, 2, decoder_skip=True)
    model.spectrum.set_weights([np.outer([0, 0, 0.1], np.ones(513)), np.zeros(513)])  # ln v_s = z / 10
    z = np.linspace(-6, 8, 2001)
    log_density = -513 * (2.3 / (np.exp(z / 10) + 1) + np.log(np.exp(z / 10) + 1)) - z**2 / 2
    density = np.exp(log_density - log_density.max())
    mean = np.average(z, weights=density)
    assert mean > 1
    return (
        *setting(model, np.full((1, 400, 513), 2.3), step_size=step_size),
        mean,
        np.average((z - mean) ** 2, weights=density),
    )


def test_mcem_recovers_a_posterior_known_by_quadrature():
    problem, noise_model, mean, variance = toy_posterior(step_size=0.7)
    _, speech, _ = MCEM().step(problem, tf.zeros((1, 400, 1)), noise_model, SEED)
    draws = 10 * np.log(speech[..., 0])
    assert draws.mean() == pytest.approx(mean, abs=0.1)
    assert draws.var() == pytest.approx(variance, rel=0.2)


def test_langevin_dynamics_recover_a_posterior_known_by_quadrature():
    problem, noise_model, mean, variance = toy_posterior(step_size=0.05)
    z, _, _ = Langevin().step(replace(problem, gradient_steps=300), tf.zeros((1, 400, 1)), noise_model, SEED)
    assert np.mean(z) == pytest.approx(mean, abs=0.1)
    assert np.var(z) == pytest.approx(variance, rel=0.2)


def test_padding_never_reaches_the_result():
    model, power = BRNNVAE(4, 8), np.random.default_rng(0).exponential(1, (2, 5, 513))
    valid = np.arange(10).reshape(2, 5) < 7
    results = []
    for filler in (1.0, 500.0):
        problem, _ = setting(model, np.where(valid[..., None], power, filler), valid)
        options = {
            "n_iter": 2,
            "capacity": 2,
            "update_gain": True,
            "mask_smoothing": 0.5,
            "noise_margin": 1.0,
        }
        mask, objective = run_em(problem, VEM(), NMF(tuned=True), SEED, **options).values()
        results.append((mask.numpy()[valid], objective.numpy()))
    np.testing.assert_equal(*results)


@pytest.mark.parametrize(
    ("model", "algorithm"),
    [(model, algorithm) for model in ("ffnn", "rnn", "brnn") for algorithm in ("vem", "peem", "svi", "langevin")]
    + [("ffnn", "mcem")],
)
def test_every_model_and_algorithm_cleans_real_speech(model, algorithm, clean, noisy):
    for guide in (False, True):
        parts = RVAEEnhancer(model, algorithm, weights="librispeech", n_iter=15, guide=guide).separate(noisy)
        assert sdr(clean, parts.speech) > sdr(clean, noisy) + 5
        assert parts.objective[-1] < parts.objective[0]


@pytest.mark.parametrize(("model", "algorithm"), [("rnn", "vem"), ("ffnn", "peem")])
def test_the_published_settings_clean_real_speech(model, algorithm, clean, noisy):
    enhancer = RVAEEnhancer.paper(model, algorithm, weights="librispeech", n_iter=60)
    assert sdr(clean, enhancer.transform(noisy)) > sdr(clean, noisy) + 2


def test_fifty_lengths_cause_no_further_traces(noisy, monkeypatch):
    enhancer = RVAEEnhancer(weights="librispeech")
    enhancer.set_params(n_iter=1).transform(noisy)
    traces = []
    monkeypatch.setattr(compiled, "run_em", lambda *args, **kwargs: traces.append(1) or run_em(*args, **kwargs))
    enhancer.set_params(n_iter=2, kl_weight=3).transform([np.resize(noisy, 100 + 2500 * n) for n in range(50)])
    assert not traces
    enhancer.set_params(nmf_rank=3).transform(noisy)
    assert traces == [1]
