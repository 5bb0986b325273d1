"""All but the prior and its EM."""

import pickle
from unittest import mock

import numpy as np
import pytest
from sklearn.base import clone
from threadpoolctl import threadpool_info, threadpool_limits

from keras_rvae import RVAEEnhancer
from keras_rvae.pipeline import blocks
from tests.helpers import DATA, run_python, sdr

USES = """
import pickle, sys
import keras_rvae
from keras_rvae import RVAEEnhancer, datasets

for make in (RVAEEnhancer, RVAEEnhancer.fast, RVAEEnhancer.paper):
    repr(make(weights="librispeech"))
enhancer = pickle.loads(pickle.dumps(RVAEEnhancer.instant(weights="librispeech").fit()))
enhancer._repr_html_(), RVAEEnhancer(weights="librispeech")._repr_html_()
noisy, clean, _ = datasets.load_sample()
enhancer.score(noisy, clean), enhancer.separate(keras_rvae.stft(noisy))
enhancer.save(sys.argv[1])
RVAEEnhancer.load(sys.argv[1]).enhance_file(sys.argv[2], sys.argv[1] + ".wav")
print(*sys.modules)
"""


def test_neither_it_nor_the_constructor_of_any_enhancer_imports_tensorflow(tmp_path, noisy_file):
    result = run_python("-c", USES, tmp_path / "mine.rvae", noisy_file)
    assert "onnxruntime" in result.stdout.split(), result.stderr
    assert not {"tensorflow", "keras"} & set(result.stdout.split())


def test_it_cleans_nearly_as_the_default_does_with_no_objective(clean, noisy, with_em):
    enhancer, enhanced = clone(RVAEEnhancer.instant(weights="librispeech")), with_em.transform(noisy)
    parts = enhancer.separate(noisy)
    assert (sdr(clean, parts.speech) > sdr(clean, enhanced) - 0.5, parts.objective.size) == (True, 0)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(enhancer.fit())).transform(noisy), parts.speech)
    np.testing.assert_array_equal(enhancer.set_params(algorithm="vem").transform(noisy), enhanced)
    np.testing.assert_array_equal(enhancer.fit().set_params(algorithm=None).transform(noisy), parts.speech)


@pytest.mark.parametrize(
    "parameters", [{"weights": "librispeech-paper"}, {"weights": DATA / "format-1.rvae"}, {"guide": False}]
)
def test_it_needs_a_guide(noisy, parameters):
    with pytest.raises(ValueError, match="guide"):
        RVAEEnhancer.instant(**{"weights": "librispeech"} | parameters).transform(noisy)


def test_blas_keeps_to_one_thread_during_a_call_and_then_has_its_threads_again(tmp_path, noisy_file):
    def threads_of_blas():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    def watched(X, _):
        seen.append(threads_of_blas())
        return X, blocks.Work()

    seen, enhancer = [], RVAEEnhancer.instant(weights="librispeech")
    with threadpool_limits(2, "blas"), mock.patch.object(blocks, "enhance_block", watched):
        enhancer.transform([noisy_file] * 2)
        enhancer.enhance_file(noisy_file, tmp_path / "one.wav")
        enhancer.enhance_files([noisy_file], tmp_path / "many")
        assert threads_of_blas() == {2}
    assert seen == [{1}] * 4
