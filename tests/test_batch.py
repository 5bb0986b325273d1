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

from tests.helpers import RATE, noisy_copy


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


@pytest.fixture
def corpus(tmp_path, clean, enhancer):
    """A folder, and what one process makes of it."""
    (tmp_path / "in").mkdir()
    for seed in range(8):
        sf.write(tmp_path / "in" / f"{seed}.wav", noisy_copy(clean, seed=seed), RATE, "PCM_32")
    enhancer.enhance_files(tmp_path / "in", tmp_path / "serial")
    return tmp_path / "in", contents(tmp_path / "serial")


def test_worker_processes(enhancer, noisy, enhanced, corpus, tmp_path, cli):
    np.testing.assert_array_equal(enhancer.set_params(n_jobs=2).transform([noisy[:999], noisy])[1], enhanced)
    assert cli("enhance", corpus[0], "-o", tmp_path / "out", "--preset", "fast", "--jobs", 2)[0] == 0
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
        status, out, _ = cli("enhance", corpus[0], "-o", tmp_path / "out", "--preset", "fast", "--scheduler", address)
        assert not killer.is_alive()
        assert set(client.run(os.getpid).values()) != before
    assert (status, out.split(",")[0]) == (0, "8 enhanced")
    assert contents(tmp_path / "out") == corpus[1]
