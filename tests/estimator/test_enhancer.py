"""`RVAEEnhancer` as a scikit-learn estimator."""

import copy
import pickle

import joblib
import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted

from keras_rvae import STFT, InverseSTFT, RVAEEnhancer, datasets
from keras_rvae.pipeline import blocks
from keras_rvae.rvae import refinement
from keras_rvae.signal import arrays
from keras_rvae.training.clips import as_clips
from keras_rvae.training.fit import Training
from tests.helpers import SPEECH, TINY, noisy_copy, sdr, sentence

ANY_LENGTH = "recordings have any length: there is no fixed number of features"
FIT_IGNORES_X = "with weights, fit does not read X, which transform checks"
Y_IS_AUDIO = "the y of score is the clean recordings, not one label for each row"
CANNOT_APPLY = {
    "check_n_features_in": ANY_LENGTH,
    "check_n_features_in_after_fitting": ANY_LENGTH,
    "check_transformer_data_not_an_array": ANY_LENGTH,
    "check_fit_score_takes_y": Y_IS_AUDIO,
    "check_pipeline_consistency": Y_IS_AUDIO,
    "check_complex_data": "a complex array is an STFT",
    "check_fit1d": "a 1-D array is a waveform",
    "check_fit2d_predict1d": "a 1-D array is a waveform",
    "check_estimators_empty_data_messages": FIT_IGNORES_X,
    "check_estimators_nan_inf": FIT_IGNORES_X,
    "check_estimator_sparse_tag": FIT_IGNORES_X,
}


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [RVAEEnhancer("ffnn", weights="librispeech", block_seconds=0.5)],
    expected_failed_checks=lambda _: CANNOT_APPLY,
)
def test_scikit_learns_own_checks(estimator, check, monkeypatch):
    # Their rows are a few samples long, and would pass as they are with no network run.
    for module in (blocks, refinement):
        monkeypatch.setattr(module, "FEWEST_FRAMES", 0)
    if "invariance" in check.func.__name__:  # each row is a recording, though a table so narrow would be channels
        monkeypatch.setattr(arrays, "MOST_CHANNELS_LAST", 0)
    check(estimator)


@pytest.mark.parametrize("preset", [RVAEEnhancer, RVAEEnhancer.fast])
def test_the_sample_clip_at_0_db_gains_6_db(preset):
    noisy, clean, _ = datasets.load_sample(snr_db=0)
    assert preset(weights="librispeech").score(noisy, clean) > sdr(clean, noisy) + 6


def test_transform_before_fit(noisy):
    with pytest.raises(NotFittedError):
        RVAEEnhancer().transform(noisy)
    with pytest.raises(NotFittedError):
        check_is_fitted(RVAEEnhancer())


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"algorithm": "mcem"}, "mcem.*ffnn"),
        ({"model": "lstm"}, "model.*'lstm'"),
        ({"algorithm": "em"}, "algorithm.*'em'"),
        ({"weights": "wsj0"}, "wsj0"),
        ({"n_iter": -1}, "n_iter"),
        ({"kl_weight": float("nan")}, "kl_weight"),
        ({"sample_rate": 100}, "4000"),
        ({"latent_dim": 8}, "latent_dim"),
    ],
)
def test_bad_parameters_name_their_cause(noisy, parameters, cause):
    enhancer = RVAEEnhancer(**{"weights": "librispeech"} | parameters)
    for method in (enhancer.fit, enhancer.transform):
        with pytest.raises(ValueError, match=cause):
            method(noisy)


def test_presets_only_fill_in_parameters():
    paper = RVAEEnhancer.paper(model="ffnn", nmf_rank=3)
    assert (paper.latent_dim, paper.n_iter, paper.gradient_steps, paper.batch_size, paper.nmf_rank) == (
        16,
        500,
        10,
        128,
        3,
    )
    assert RVAEEnhancer.paper("ffnn", "mcem").n_iter == 100
    assert clone(paper).get_params() == paper.get_params()
    assert repr(RVAEEnhancer(n_iter=7)) == "RVAEEnhancer(n_iter=7)"


def test_transform_never_changes_the_prior(noisy):
    enhancer = RVAEEnhancer(weights="librispeech", n_iter=3).fit()
    before = enhancer.prior_.get_weights()
    np.testing.assert_array_equal(enhancer.transform(noisy), enhancer.transform(noisy))
    np.testing.assert_equal(enhancer.prior_.get_weights(), before)


def test_pickle_and_joblib_keep_the_prior(trained, noisy, tmp_path):
    joblib.dump(trained, tmp_path / "enhancer.joblib")
    for restored in (pickle.loads(pickle.dumps(trained)), joblib.load(tmp_path / "enhancer.joblib")):
        np.testing.assert_array_equal(restored.transform(noisy), trained.transform(noisy))
    assert pickle.loads(pickle.dumps(RVAEEnhancer(n_iter=7))).n_iter == 7
    assert not hasattr(clone(trained), "prior_")


def test_only_a_new_architecture_asks_for_a_new_fit(trained, noisy):
    enhancer = copy.deepcopy(trained)
    assert len(enhancer.set_params(n_iter=2).separate(noisy).objective) == 2
    with pytest.raises(NotFittedError, match="latent_dim changed"):
        enhancer.set_params(latent_dim=5).transform(noisy)


def test_a_pipeline_through_the_stft_keeps_shapes(enhancer, clean, noisy):
    clips = [noisy, np.stack([noisy[:9001]] * 2, axis=1)]
    results = make_pipeline(STFT(), enhancer, InverseSTFT()).fit_transform(clips)
    assert [result.shape for result in results] == [clip.shape for clip in clips]
    assert sdr(clean, results[0]) > 6


def test_a_grid_search_runs_on_that_pipeline(enhancer, clean, noisy):
    pipeline, grid = make_pipeline(STFT(), enhancer, InverseSTFT()), {"rvaeenhancer__max_attenuation_db": [1, None]}
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit([noisy] * 2, [clean] * 2)
    assert search.best_params_ == {"rvaeenhancer__max_attenuation_db": None}
    assert search.best_score_ == pytest.approx(sdr(clean, pipeline.transform(noisy)))


def test_cross_validation_does_not_train_on_the_noisy_clips(enhancer, clean, monkeypatch):
    monkeypatch.delattr(Training, "run")
    speech = clean[8000:24_000]
    clips = [noisy_copy(speech, seed=n) - (n % 2) * speech for n in range(4)]
    level = FunctionTransformer(lambda clips: [[10 * np.log10(np.var(clip))] for clip in clips])
    pipeline = make_pipeline(enhancer, level, LogisticRegression())
    assert cross_val_score(pipeline, clips, ["speech", "noise"] * 2, cv=2, error_score="raise").mean() == 1


def test_grid_search_works_through_score(with_em, clean):
    references = [clean, sentence("0880")]
    noisy = [noisy_copy(reference) for reference in references]
    search = GridSearchCV(with_em, {"kl_weight": [5, 1e4]}, cv=2, error_score="raise").fit(noisy, references)
    assert search.best_params_ == {"kl_weight": 5}
    expected = np.mean([sdr(*pair) for pair in zip(references, search.transform(noisy), strict=True)])
    assert search.score(noisy, references) == pytest.approx(expected)


@pytest.mark.parametrize("dtype", ["i4", "f4", "f8", "u1", "i8"])
@pytest.mark.parametrize("classes", [2, 500])
def test_labels_are_never_taken_for_audio(noisy, dtype, classes):
    labels = (np.arange(1100) % classes).astype(dtype)
    for X in ([noisy[:99]] * 1100, np.tile(noisy[:99], (1100, 1))):
        for y in (labels, labels[:, None], list(labels), labels - 0.5):
            assert len(as_clips(X, y, 16_000)) == 1100
    assert np.array_equal(
        as_clips(noisy, (noisy * 2**15).astype("i2"), 16_000)[0].samples[0], (noisy * 2**15).astype("i2")
    )


def test_without_weights_the_prior_learns_from_the_clean_side(trained):
    clean = sorted(SPEECH.iterdir())
    enhancer = RVAEEnhancer("ffnn", max_epochs=3, **TINY).fit([np.ones(9)] * 4, clean)
    assert enhancer.history_ == trained.history_


def test_fit_transform_takes_a_sample_rate(noisy):
    enhancer = RVAEEnhancer.instant("librispeech")
    result = enhancer.fit_transform(noisy[::2], sample_rate=8000)
    np.testing.assert_array_equal(result, enhancer.transform(noisy[::2], sample_rate=8000))


@pytest.mark.parametrize("steps", [(), (STFT(), InverseSTFT())])
def test_a_pipeline_takes_set_output_and_metadata_routing(clean, noisy, steps):
    pipeline = make_pipeline(*steps[:1], RVAEEnhancer.instant("librispeech"), *steps[1:]).set_output(
        transform="default"
    )
    with config_context(enable_metadata_routing=True):
        assert pipeline.fit([noisy], [clean]).score([noisy], [clean]) > 6
    with pytest.raises(ValueError, match="pandas"):
        pipeline.set_output(transform="pandas")


def test_a_sample_rate_and_weights_are_routed(clean, noisy):
    enhancer, pair = RVAEEnhancer.instant("librispeech"), ([noisy[::2], clean[::2]], [clean[::2]] * 2)
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(enhancer.set_score_request(sample_rate=True, sample_weight=True))
        score = pipeline.score(*pair, sample_weight=[1, 0], sample_rate=8000)
    assert score == pytest.approx(sdr(clean[::2], enhancer.transform(noisy[::2], sample_rate=8000)))
