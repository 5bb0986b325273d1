"""Each linear step against a plain version, and against its objective."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from keras_rvae.pipeline import microphones, reverberation, tones
from keras_rvae.pipeline.networks import Guess

SEEDS = st.integers(0, 1000)


def normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


@given(SEEDS)
def test_a_tones_walk_is_the_least_squares_fit_and_lowers_its_objective(seed):
    rng, differences = np.random.default_rng(seed), np.diff(np.eye(12), axis=0)
    x, variance, steps = normal(rng, 3, 12), rng.lognormal(0, 2, (3, 12)), rng.lognormal(-3, 2, (3, 12))
    for a, row, v, q in zip(tones.walk(x, variance, steps), x, variance, steps[:, :-1], strict=True):
        plain = np.linalg.solve(np.diag(1 / v) + differences.T @ np.diag(1 / q) @ differences, row / v)
        np.testing.assert_allclose(a, plain, atol=1e-5)
        assert np.sum(abs(row - a) ** 2 / v) + np.sum(abs(np.diff(a)) ** 2 / q) <= np.sum(abs(row) ** 2 / v)


@given(SEEDS, st.integers(1, 3))
def test_the_reverberations_prediction_is_the_least_squares_fit_and_lowers_its_objective(seed, count):
    rng = np.random.default_rng(seed)
    x, weights = normal(rng, 2, count, 60), rng.lognormal(0, 1, (2, 60))
    for prediction, rows, w in zip(reverberation.predicted(x, weights, 4, 3), x, weights, strict=True):
        past = np.array([np.r_[np.zeros(lag), row[:-lag]] for row in rows for lag in range(3, 7)]).T
        plain = past @ np.linalg.lstsq(past * w[:, None] ** 0.5, (rows * w**0.5).T, rcond=None)[0]
        np.testing.assert_allclose(prediction, plain.T, atol=2e-3)
        assert np.sum(w * abs(rows - prediction) ** 2) <= np.sum(w * abs(rows) ** 2)


@given(SEEDS, st.integers(2, 5), st.integers(1, 5))
def test_the_microphones_filter_is_a_scaled_wiener_filter_and_lowers_its_objective(seed, count, rank):
    rng, identity, mu = np.random.default_rng(seed), np.eye(count), microphones._CAUTION
    voices, root = normal(rng, count, rank), normal(rng, count, count) + 3 * identity
    speech, noise, whitened = voices @ voices.conj().T, root @ root.conj().T, np.linalg.solve(root, voices)
    W = microphones.wiener_filters(whitened @ whitened.conj().T, root, np.linalg.inv(root))
    best_ratio = scipy.linalg.eigvalsh(speech, noise)[-1]
    np.testing.assert_allclose(W, (1 + mu / best_ratio) * speech @ np.linalg.inv(speech + mu * noise), atol=1e-3)

    def objective(W):
        return np.linalg.norm((identity - W) @ voices) ** 2 + mu * np.linalg.norm(W @ root) ** 2

    assert objective(W) <= objective(identity)


def test_a_few_frames_of_missed_speech_hardly_change_the_covariance_of_the_noise():
    rng = np.random.default_rng(0)
    noise = normal(rng, 2, 500)
    x = noise + 10 * normal(rng, 500) * (np.arange(500) < 5)  # they double its power
    root = microphones._noise_root(x[None], np.ones((1, 500)))[0]
    expected = noise @ noise.conj().T / 500
    assert np.linalg.norm(root @ root.conj().T - expected) < 0.15 * np.linalg.norm(expected)


@pytest.mark.parametrize("mask", [0, 0.1, 1])
def test_a_singular_recording_gives_numbers(mask):
    tone = np.exp(1j * np.arange(100))[:, None] * (np.arange(40) % 3 == 0)
    X = (np.array([1, 1, -1, 0])[:, None, None] * tone).astype(np.complex64)
    filtered, put_in_place = microphones.filtered(X, X, mask * X)
    guess, everywhere = Guess(mask * X, np.ones((4, 100, 2))), np.ones((4, 100))
    dry = reverberation.subtracted(X, mask * X, guess, everywhere)
    for Y in (tones.subtracted(X, mask * X)[0], dry, put_in_place(filtered)):
        assert np.isfinite(Y).all()
        assert not Y[3].any()
