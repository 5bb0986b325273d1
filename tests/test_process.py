"""The process around us: the user's settings, and TensorFlow builds that differ."""

import os
import random
import re
import sys

import numpy as np
import pytest

from keras_rvae import RVAEEnhancer, backend, metrics
from keras_rvae.backend import keras
from keras_rvae.rvae import compiled
from tests.helpers import ROOT, SPEECH, TINY, run_python, sdr
from tests.two_cpus import tf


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
def test_another_keras_backend_is_named(tmp_path, level):
    environment = os.environ | {"KERAS_BACKEND": "jax", "TF_CPP_MIN_LOG_LEVEL": level}
    result = run_python("-m", "keras_rvae", "demo", "-o", tmp_path, env=environment)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "not on jax: set KERAS_BACKEND=tensorflow" in result.stderr


def test_without_xla_it_says_so_and_runs_uncompiled(with_em, noisy, monkeypatch):
    def without_xla(*arguments, jit_compile=False, **options):
        if jit_compile:
            raise tf.errors.UnimplementedError(None, None, "Could not find compiler for platform Host")
        return real(*arguments, **options)

    real, enhanced = tf.function, with_em.transform(noisy)
    monkeypatch.setattr(tf, "function", without_xla)
    monkeypatch.setattr(compiled, "_traced", {})
    backend.xla_works.cache_clear()
    try:
        with pytest.warns(UserWarning, match="XLA"):
            assert sdr(enhanced, with_em.transform(noisy)) > 20
    finally:
        backend.xla_works.cache_clear()


HOST = """
import faulthandler, os, signal, sys, threading, time

def caught():
    return next(line for line in open("/proc/self/status") if line.startswith("SigCgt"))

def log():
    while not done.wait(0.02):
        lines.append(os.write(2, b"a line of the host's\\n"))

faulthandler.register(signal.SIGINT, file=open(sys.argv[1] + ".dump", "w"), chain=False)
lines, done, signal.signal = [], threading.Event(), None
(thread := threading.Thread(target=log)).start()
before = caught()
from keras_rvae import RVAEEnhancer
enhancer = RVAEEnhancer("ffnn", weights="librispeech", n_iter=1)
enhancer.transform(sys.argv[1]), enhancer.enhance_file(sys.argv[1], sys.argv[1] + ".mp3")
done.set(), thread.join()
os.kill(os.getpid(), signal.SIGINT)
time.sleep(0.2)
print(len(lines), caught() == before, os.path.getsize(sys.argv[1] + ".dump") > 0)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_the_hosts_standard_error_and_signal_handlers_are_untouched(noisy_file):
    result = run_python("-c", HOST, noisy_file)
    assert result.stdout.split() == [str(result.stderr.count("a line of the host's")), "True", "True"], result.stderr


def test_a_tensorflow_that_does_not_load_gets_one_line(tmp_path):
    (tmp_path / "tensorflow.py").write_text("raise AttributeError('no _tf_api_names\\nand more')")
    result = run_python("-m", "keras_rvae", "demo", cwd=tmp_path, env=os.environ | {"PYTHONPATH": f"{tmp_path}:{ROOT}"})
    assert (result.returncode, result.stderr.count("\n"), "no _tf_api_names" in result.stderr) == (1, 1, True)


def test_enhancement_stays_on_the_cpu_unless_another_device_is_asked_for(monkeypatch):
    def device():
        return RVAEEnhancer("ffnn", weights="librispeech").fit().prior_.weights[0].value.device

    with tf.device("/CPU:1"):  # It stands in for a GPU, which TensorFlow would choose by itself.
        assert device().endswith("CPU:0")
    monkeypatch.setenv("KERAS_RVAE_DEVICE", "/CPU:1")
    assert device().endswith("CPU:1")
    assert os.environ["TF_FORCE_GPU_ALLOW_GROWTH"] == "true"


def test_telemetry_is_turned_off_even_if_onnx_runtime_came_first():
    script = (
        "import onnxruntime as o; o.disable_telemetry_events = lambda: print('off'); import keras_rvae.support.sessions"
    )
    assert run_python("-c", script).stdout == "off\n"


def test_the_manual_lists_every_environment_variable():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "keras_rvae").rglob("*.py"))
    names = set(re.findall(r'os\.environ(?:\.\w+\(|\[)"(\w+)"', source))
    manual = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert "KERAS_BACKEND" in names
    assert [name for name in names if f"`{name}`" not in manual] == []
