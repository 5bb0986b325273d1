"""The paper's quantities, and a noise model of one's own."""

import numpy as np
import pytest

from keras_rvae import EStep, NoiseModel, RVAEEnhancer, istft, plot, stft
from tests.helpers import RATE, decibels, sdr
from tests.two_cpus import tf


@pytest.mark.parametrize(("model", "algorithm", "least"), [("rnn", "vem", 15), ("ffnn", "peem", 60)])
def test_the_papers_wiener_filter_by_hand_gives_what_transform_does(noisy, model, algorithm, least):
    enhancer, X = RVAEEnhancer.paper(model, algorithm, weights="librispeech-paper", n_iter=30), stft(noisy)
    fit = enhancer.infer(X)
    speech = fit.gain * fit.speech_variance
    assert (fit.z.shape, fit.W.shape, fit.H.shape) == ((X.shape[1], 16), (513, 8), (8, X.shape[1]))
    np.testing.assert_allclose(fit.noise_variance, fit.W @ fit.H, rtol=1e-4)
    assert sdr(istft(enhancer.transform(X)), istft(speech / (speech + fit.noise_variance) * X)) > least


@pytest.mark.parametrize("algorithm", ["vem", "svi"])
def test_a_guided_inference_has_the_inputs_scale_and_frames(clean, noisy, algorithm):
    enhancer, x = (
        RVAEEnhancer("ffnn", algorithm, weights="librispeech"),
        np.r_[noisy, np.zeros(RATE), noisy],
    )
    fit, loud, power = enhancer.infer(x), enhancer.infer(1000 * x), np.abs(stft(x)) ** 2
    assert (fit.speech_variance.shape, len(fit.z), len(fit.objective)) == (
        power.shape,
        power.shape[1],
        3 if algorithm == "svi" else 10,
    )
    speech, noise = (np.abs(stft(np.r_[part, np.zeros(RATE), part])) ** 2 for part in (clean, noisy - clean))
    # A few bins that the prior overrates would rule a sum.
    for variance, truth, other in ((fit.speech_variance, speech, noise), (fit.noise_variance, noise, speech)):
        assert abs(10 * np.log10(np.median(variance[truth > 10 * other] / truth[truth > 10 * other]))) < 3
    assert decibels(np.sqrt(loud.speech_variance), np.sqrt(fit.speech_variance)) == pytest.approx(60, abs=0.3)
    assert not fit.speech_variance[:, len(noisy) // 256 + 10].any()
    assert (fit.noise_variance > 0).all()


@pytest.mark.parametrize(
    ("x", "cause"),
    [(np.zeros(130 * RATE), "at most 120 s"), (np.ones((2, RATE)), "one channel"), (np.zeros(RATE), "silent")],
)
def test_what_cannot_be_inferred_is_refused(with_em, x, cause):
    with pytest.raises(ValueError, match=cause):
        with_em.infer(x)


class Fixed(NoiseModel):
    def __init__(self, spectrum):
        self.spectrum = np.float32(spectrum)

    def start(self, problem):
        return tf.constant(self.spectrum)

    def variance(self, state):
        return state

    def update(self, problem, state, speech):
        return state


def test_a_noise_model_of_ones_own_is_used_and_told_apart_by_its_arrays(noisy, tmp_path):
    spectra = np.ones((2, 513)) + np.eye(513)[[200, 300]]
    enhancers = [
        RVAEEnhancer("ffnn", "peem", weights="librispeech", guide=False, noise_model=Fixed(x)) for x in spectra
    ]
    fits = [enhancer.infer(noisy) for enhancer in enhancers]
    assert [(fit.noise_variance[:, 9].argmax(), fit.W) for fit in fits] == [(200, None), (300, None)]
    assert sum(bool(axes.images) for axes in plot.inference(fits[0]).axes) == 4
    enhancers[0].save(tmp_path / "a.rvae")
    assert RVAEEnhancer.load(tmp_path / "a.rvae").noise_model is None
    with pytest.raises(ValueError, match="instance of NoiseModel"):
        enhancers[0].set_params(noise_model=Fixed).transform(noisy)


def test_an_e_step_still_finds_the_factors_and_a_picture_shows_them(noisy):
    class Still(EStep):
        def start(self, problem):
            return {"z": problem.encode().mean}

        def step(self, problem, state, noise_model, seed):
            noise = noise_model.state.H @ noise_model.state.W + noise_model.known_noise
            cost = tf.reduce_sum(noise_model.noise_variance() - noise, axis=-1) * noise_model.g[..., 0]
            return state, problem.speech_variance(state["z"])[None], cost

    fit = RVAEEnhancer("ffnn", Still(), weights="librispeech").infer(noisy)
    images = {axes.get_title(): axes.images[0].get_array() for axes in plot.inference(fit).axes if axes.images}
    assert [image.shape[0] for image in images.values()] == [513, 513, 513, 8, 8, 32]
    np.testing.assert_array_equal(images["z"], fit.z.T)
