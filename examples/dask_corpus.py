"""Enhance a corpus on a Dask cluster: python dask_corpus.py [NOISY_FOLDER]

For a cluster that is already running, use Client("tcp://scheduler:8786"). Its workers must see the same paths.
"""

import sys
import tempfile

import joblib
import soundfile
from distributed import Client

from keras_rvae import RVAEEnhancer, datasets

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        corpus = sys.argv[1] if len(sys.argv) > 1 else scratch
        for seed in range(4):
            sample = datasets.load_sample(random_state=seed)
            soundfile.write(f"{scratch}/{seed}.wav", sample.noisy, sample.sample_rate)

        cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
        with Client(**cluster), joblib.parallel_config(backend="dask"):
            outcomes = RVAEEnhancer.instant(weights="librispeech").enhance_files(corpus, "enhanced")

    for outcome in outcomes:
        print(outcome.status, outcome.destination, outcome.message)
