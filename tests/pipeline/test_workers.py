"""Worker processes and a real Dask cluster give what one process does."""

import os
import signal
import threading
import time

import joblib
import numpy as np
import pytest
import soundfile as sf
from distributed import Client, LocalCluster

from keras_rvae.media.jobs import plan_jobs
from keras_rvae.pipeline.files import enhance_many_files
from tests.helpers import RATE, ROOT, noisy_copy


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


@pytest.fixture
def corpus(tmp_path, clean, enhancer):
    """A folder, and what one process makes of it."""
    (tmp_path / "in").mkdir()
    for seed in range(8):
        sf.write(tmp_path / "in" / f"{seed}.wav", noisy_copy(np.tile(clean, 3), seed=seed), RATE, "PCM_32")
    enhancer.enhance_files(tmp_path / "in", tmp_path / "serial")
    return tmp_path / "in", contents(tmp_path / "serial")


def test_worker_processes(enhancer, noisy, enhanced, corpus, tmp_path, cli):
    np.testing.assert_array_equal(enhancer.set_params(n_jobs=2).transform([noisy[:999], noisy])[1], enhanced)
    assert cli("enhance", corpus[0], "-o", tmp_path / "out", "--jobs", 2)[0] == 0
    assert contents(tmp_path / "out") == corpus[1]


def test_a_dask_cluster_loses_no_file_with_a_worker(enhancer, noisy, enhanced, corpus, tmp_path, cli):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            np.testing.assert_array_equal(enhancer.transform([noisy, noisy])[1], enhanced)
        before = set(client.run(os.getpid).values())

        def kill_a_worker_at_work():
            deadline = time.monotonic() + 60
            while len(list((tmp_path / "out").glob(".*.partial"))) < 2 and time.monotonic() < deadline:
                time.sleep(0.002)
            os.kill(min(before), signal.SIGKILL)

        (killer := threading.Thread(target=kill_a_worker_at_work)).start()
        address = cluster.scheduler_address
        status, out, _ = cli("enhance", corpus[0], "-o", tmp_path / "out", "--scheduler", address)
        assert not killer.is_alive()
        assert set(client.run(os.getpid).values()) != before
    assert (status, out.split(",")[0]) == (0, "8 enhanced")
    assert contents(tmp_path / "out") == corpus[1]


def fragile(stream):
    """Copies a recording, but kills its process if the recording is at 8 kHz."""
    if stream.rate == 8000:
        os.kill(os.getpid(), signal.SIGKILL)
    return stream


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_a_file_that_kills_its_worker_is_named_and_the_rest_is_done(tmp_path, noisy, backend, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    for number in range(6):
        sf.write(tmp_path / f"{number}.wav", noisy, 8000 if number == 2 else RATE)
    with joblib.parallel_config(backend=backend):
        outcomes = enhance_many_files(
            fragile, plan_jobs([tmp_path], tmp_path / "out", None, force=False), 2, verbose=False
        )
    assert [job.status for job in outcomes] == ["done", "done", "failed", "done", "done", "done"]
    assert "killed" in outcomes[2].message
    assert len(list((tmp_path / "out").iterdir())) == 5


@pytest.mark.parametrize("backend", ["threading", "sequential"])
def test_the_backends_that_stay_in_this_process(enhancer, noisy, enhanced, backend):
    with joblib.parallel_config(backend=backend):
        np.testing.assert_array_equal(enhancer.set_params(n_jobs=2).transform([noisy, noisy])[1], enhanced)
