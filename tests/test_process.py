"""The process around us: the user's settings, and TensorFlow builds that differ."""

import os
import random

import numpy as np
import pytest

from keras_rvae import RVAEEnhancer, backend, metrics
from keras_rvae.backend import keras, tf
from keras_rvae.rvae import compiled
from tests.helpers import SPEECH, TINY, run_python, sdr


@pytest.mark.parametrize(("floatx", "policy"), [("float64", "float64"), ("float32", "mixed_float16")])
def test_the_users_keras_settings_work_and_are_untouched(noisy, trained, floatx, policy, monkeypatch):
    monkeypatch.setattr(compiled, "_traced", {})
    keras.config.set_floatx(floatx)
    keras.config.set_dtype_policy(policy)
    try:
        result = RVAEEnhancer.fast("ffnn", max_epochs=3, n_iter=3, **TINY).fit(SPEECH).transform(noisy)
        assert (keras.config.floatx(), keras.config.dtype_policy().name) == (floatx, policy)
    finally:
        keras.config.set_floatx("float32")
        keras.config.set_dtype_policy("float32")
    np.testing.assert_allclose(result, trained.transform(noisy), atol=1e-5)


def test_the_users_random_state_is_untouched(clean, noisy):
    before = random.getstate(), np.random.get_state()  # noqa: NPY002
    metrics.estoi(clean, RVAEEnhancer.fast("ffnn", max_epochs=1, n_iter=3, **TINY).fit(SPEECH).transform(noisy))
    np.testing.assert_equal((random.getstate(), np.random.get_state()), before)  # noqa: NPY002


@pytest.mark.parametrize("level", ["0", "3"])
def test_another_keras_backend_is_named(tmp_path, noisy_file, level):
    environment = os.environ | {"KERAS_BACKEND": "jax", "TF_CPP_MIN_LOG_LEVEL": level}
    result = run_python("-m", "keras_rvae", "enhance", noisy_file, "-o", tmp_path / "a.wav", env=environment)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "not on jax: set KERAS_BACKEND=tensorflow" in result.stderr


def test_without_xla_it_says_so_and_runs_uncompiled(enhancer, noisy, enhanced, monkeypatch):
    def without_xla(*arguments, jit_compile=False, **options):
        if jit_compile:
            raise tf.errors.UnimplementedError(None, None, "Could not find compiler for platform Host")
        return real(*arguments, **options)

    real = tf.function
    monkeypatch.setattr(tf, "function", without_xla)
    monkeypatch.setattr(compiled, "_traced", {})
    backend.xla_works.cache_clear()
    try:
        with pytest.warns(UserWarning, match="XLA"):
            assert sdr(enhanced, enhancer.transform(noisy)) > 20
    finally:
        backend.xla_works.cache_clear()
