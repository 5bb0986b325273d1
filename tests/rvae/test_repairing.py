"""The priors in repair: their forward pass without TensorFlow, a user's own, and what training shows the encoder."""

import numpy as np
import pytest

from keras_rvae import RNNVAE, RVAEEnhancer, stft
from keras_rvae.rvae.damage import damaged
from keras_rvae.rvae.graph import built_in_prior
from keras_rvae.storage.model_file import read_model_file, write_model_file
from tests import damage
from tests.helpers import sdr

CLEAN, HEARD = damage.speech()
CLIPPED = HEARD.clip(-0.2, 0.2)


@pytest.mark.parametrize("weights", ["librispeech", "librispeech-paper"])
@pytest.mark.parametrize("model", ["ffnn", "rnn", "brnn"])
def test_the_forward_pass_is_that_of_keras(weights, model):
    power = (np.abs(stft(HEARD).T[:120]) ** 2).reshape(3, 40, 513).astype(np.float32)
    expected = RVAEEnhancer(model, weights=weights).fit().prior_(power)
    np.testing.assert_allclose(np.log(built_in_prior(weights, model)(power)), np.log(expected), atol=2e-3)


def test_a_class_of_the_users_own_runs_through_keras(with_em):
    class Own(RNNVAE):
        pass

    expected = with_em.fit()._enhancer().method.repair_prior
    own = Own()
    own.set_weights(with_em.prior_.get_weights())
    with_em.prior_ = own
    prior, power = with_em._enhancer().method.repair_prior, np.ones((2, 50, 513), np.float32)
    assert prior.model_class is Own
    np.testing.assert_allclose(prior(power), expected(power), rtol=2e-3)
    assert sdr(CLEAN, with_em.transform(CLIPPED)) > sdr(CLEAN, CLIPPED) + 3


def test_a_prior_that_has_learned_little_still_helps_and_a_broken_one_is_named(trained, tmp_path):
    trained.save(tmp_path / "a.rvae")
    content = read_model_file(tmp_path / "a.rvae")
    content.guide = RVAEEnhancer.instant("librispeech").fit()._guide.stored()
    write_model_file(tmp_path / "a.rvae", content)
    assert sdr(CLEAN, RVAEEnhancer.instant(tmp_path / "a.rvae").transform(CLIPPED)) > sdr(CLEAN, CLIPPED) + 1.5
    content.prior.config["hidden_units"] += 1
    write_model_file(tmp_path / "b.rvae", content)
    with pytest.raises(ValueError, match=r"b\.rvae: the shapes of the weights"):
        RVAEEnhancer.instant(tmp_path / "b.rvae").transform(CLIPPED)


def test_training_shows_the_encoder_raw_and_partly_filled_damage():
    crops = list(CLEAN[: 8 * 13_000].reshape(8, -1).astype(np.float32))
    batches = [damaged(crops, np.random.default_rng(seed)) for seed in range(8)]
    scores = np.array([[sdr(*pair) for pair in zip(crops, batch, strict=True)] for batch in batches])
    assert 3 < np.median(scores) < 20
    has_zeros = [any(np.mean(x == 0) > 0.03 for x in batch) for batch in batches]
    assert any(has_zeros)
    assert not all(has_zeros)
