"""The paper's own networks, as bundled."""

import numpy as np
import pytest
import soundfile as sf

from keras_rvae import LiveEnhancer, RVAEEnhancer
from tests.helpers import sdr

LSTM_OF_Z, LSTM_OF_POWER = (4 * 128 * (inputs + 128 + 1) for inputs in (16, 513))
HEADS = 129 * 2 * 16


@pytest.mark.parametrize(
    ("model", "n_weights"),
    [
        ("ffnn", 514 * 128 + HEADS + 17 * 128 + 129 * 513),
        ("rnn", LSTM_OF_POWER + 2 * LSTM_OF_Z + 257 * 128 + HEADS + 129 * 513),
        ("brnn", 2 * LSTM_OF_POWER + 3 * LSTM_OF_Z + 385 * 128 + HEADS + 257 * 513),
    ],
)
def test_they_are_the_published_architecture_and_clean_real_speech(model, n_weights, clean, noisy):
    enhancer = RVAEEnhancer.paper(model, "peem", weights="librispeech-paper", n_iter=100).fit()
    prior = enhancer.prior_
    assert (prior.count_params(), prior.log_input, prior.normalization) == (n_weights, False, "peak")
    assert enhancer.guide_ is None
    assert sdr(clean, enhancer.transform(noisy)) > sdr(clean, noisy) + 3


def test_the_command_runs_them_with_the_published_settings(cli, noisy_file, tmp_path):
    flags = ("--weights", "librispeech-paper", "--algorithm", "peem", "--iterations", 20)
    assert cli("enhance", noisy_file, "-o", tmp_path / "out.wav", *flags)[0] == 0
    expected = RVAEEnhancer.paper("rnn", "peem", weights="librispeech-paper", n_iter=20).transform(noisy_file)
    np.testing.assert_allclose(sf.read(tmp_path / "out.wav")[0], expected, atol=1e-4)


def test_they_are_saved_by_name_and_cannot_run_live(tmp_path):
    RVAEEnhancer.paper("ffnn", weights="librispeech-paper").save(tmp_path / "mine.rvae")
    assert RVAEEnhancer.load(tmp_path / "mine.rvae").weights == "librispeech-paper"
    with pytest.raises(ValueError, match="no guide"):
        LiveEnhancer(weights="librispeech-paper")
