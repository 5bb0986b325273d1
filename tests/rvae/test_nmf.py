"""The M-step against the paper's equations, in the paper's layout: (bins, frames)."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from keras_rvae.rvae.nmf import NMF, Factors
from keras_rvae.rvae.noise import Mixture
from tests.two_cpus import tf

F, N, K = 13, 6, 3


def random_case(seed, draws, spread=1.0):
    rng = np.random.default_rng(seed)
    return [rng.lognormal(0, spread, shape) for shape in ((F, N), (draws, F, N), (F, K), (K, N), (N,))]


def as_tensors(P, Vs, W, H, g):
    def pieces(array):
        return tf.constant(array.swapaxes(-1, -2).reshape(*array.shape[:-2], 2, N // 2, -1), tf.float32)

    return Mixture(NMF(), Factors(tf.constant(W.T, tf.float32), pieces(H)), pieces(g[None])), pieces(P), pieces(Vs)


def problem_of(power):
    return SimpleNamespace(power=power, counted=tf.ones_like(power), known_noise=0.0)


def as_arrays(model):
    return model.state.W.numpy().T, model.state.H.numpy().reshape(N, K).T, model.g.numpy().reshape(N)


def criterion(P, Vs, W, H, g):
    ratio = P / (g * Vs + W @ H)
    return np.sum(ratio - np.log(ratio) - 1)


@pytest.mark.parametrize("draws", [1, 4])
def test_updates_mask_and_criterion_equal_the_papers(draws):
    P, Vs, W, H, g = case = random_case(0, draws)
    model, power, speech = as_tensors(*case)
    assert np.sum(model.misfit(power, speech, tf.ones(F))) == pytest.approx(criterion(*case), rel=1e-5)
    mask = np.mean(g * Vs / (g * Vs + W @ H), axis=0)
    np.testing.assert_allclose(model.mask(speech).numpy().reshape(N, F).T, mask, rtol=1e-5)

    Vx = g * Vs + W @ H
    H = H * np.sqrt(W.T @ (P * np.sum(Vx**-2, axis=0)) / (W.T @ np.sum(1 / Vx, axis=0)))
    Vx = g * Vs + W @ H
    W = W * np.sqrt((P * np.sum(Vx**-2, axis=0)) @ H.T / (np.sum(1 / Vx, axis=0) @ H.T))
    Vx = g * Vs + W @ H
    g = g * np.sqrt(np.sum(P * np.sum(Vs / Vx**2, axis=0), axis=0) / np.sum(Vs / Vx, axis=(0, 1)))
    updated = model.updated(problem_of(power), speech, gain=True)
    for actual, expected in zip(as_arrays(updated), (W, H, g), strict=True):
        np.testing.assert_allclose(actual, expected, rtol=1e-5)


def test_the_misfits_gradient_is_that_of_its_value():
    P, Vs, W, H, g = case = random_case(1, 1)
    model, power, speech = as_tensors(*case)
    with tf.GradientTape() as tape:
        tape.watch(speech)
        value = model.misfit(power, speech, tf.ones(F))
    Vx = g * Vs[0] + W @ H
    np.testing.assert_allclose(
        tape.gradient(value, speech).numpy().reshape(N, F).T, g * (1 / Vx - P / Vx**2), atol=1e-5
    )


@given(st.integers(0, 1000), st.integers(1, 3), st.floats(0.1, 3))
def test_no_update_raises_the_criterion_or_turns_negative(seed, draws, spread):
    P, Vs, *_ = case = random_case(seed, draws, spread)
    model, power, speech = as_tensors(*case)
    before = criterion(*case)
    for update in (NMF().update_H, NMF().update_W, lambda problem, state, speech: state) * 2:
        one_step = SimpleNamespace(update=update, variance=NMF().variance)
        model = replace(model, model=one_step).updated(problem_of(power), speech, gain=update.__name__ == "<lambda>")
        after = criterion(P, Vs, *as_arrays(model))
        assert after <= before * (1 + 1e-5)
        assert all((parameter >= 0).all() for parameter in as_arrays(model))
        before = after


def test_the_tuned_updates_equal_their_definition():
    P, (Vs,), W, H, g = case = random_case(2, 1)
    model, power, speech = as_tensors(*case)
    Vx = g * Vs + W @ H
    H = H * (W.T @ (P / Vx**2) + 0.15 / H**2) / (W.T @ (1 / Vx) + 0.15)
    Vx = g * Vs + W @ H
    weighted = H * (np.sum(W @ H, axis=0) / np.sum(Vx, axis=0)) ** 0.5
    W = W * ((P / Vx**2) @ weighted.T) / ((1 / Vx) @ weighted.T)
    updated = replace(model, model=NMF(tuned=True)).updated(problem_of(power), speech, gain=False)
    for actual, expected in zip(as_arrays(updated), (W, H, g), strict=True):
        np.testing.assert_allclose(actual, expected, rtol=1e-5)
