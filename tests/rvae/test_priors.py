import numpy as np
import pytest

from keras_rvae import BRNNVAE, FFNNVAE, RNNVAE, stft
from keras_rvae.backend import keras
from keras_rvae.rvae.free_energy import tuned_divergence
from tests.two_cpus import tf

PRIORS = [FFNNVAE, RNNVAE, BRNNVAE]
AS_PUBLISHED = {"log_input": False, "decoder_skip": False, "tuned_loss": False, "kl_weight": 1.0}
FRAMES, MOVED = 7, 3
RNG = np.random.default_rng(0)
POWER = RNG.exponential(0.1, (2, FRAMES, 513)).astype(np.float32)
NOISE = RNG.standard_normal((2, FRAMES, 4)).astype(np.float32)


def frames_moved(function, inputs):
    perturbed = inputs.copy()
    perturbed[:, MOVED] += 1
    change = np.abs(function(tf.constant(perturbed)) - function(tf.constant(inputs))).max(axis=(0, 2))
    return np.flatnonzero(change > 0).tolist()


def sigmoid(x):
    return 1 / (1 + np.exp(-x))


def lstm_step(layer, inputs, state):
    kernel, recurrent, bias = layer.get_weights()
    write, keep, candidate, read = np.split(inputs @ kernel + state[0] @ recurrent + bias, 4, axis=-1)
    memory = sigmoid(keep) * state[1] + sigmoid(write) * np.tanh(candidate)
    return sigmoid(read) * np.tanh(memory), memory


def lstm(layer, inputs):
    outputs, state = np.zeros((2, FRAMES, 8)), np.zeros((2, 2, 8))
    for n in reversed(range(FRAMES)) if layer.reverse else range(FRAMES):
        state = lstm_step(layer, inputs[:, n], state)
        outputs[:, n] = state[0]
    return outputs


def dense(layer, inputs):
    kernel, bias = layer.get_weights()
    return inputs @ kernel + bias


@pytest.mark.parametrize("prior", [RNNVAE, BRNNVAE])
def test_the_recurrent_networks_equal_a_plain_numpy_version(prior):
    model = prior(4, 8, **AS_PUBLISHED)
    observed = np.concatenate([lstm(layer, POWER) for layer in model.observation], axis=-1)
    z, state = np.zeros_like(NOISE), np.zeros((2, 2, 8))
    for n in range(FRAMES):
        hidden = np.tanh(dense(model.update, np.concatenate([observed[:, n], state[0]], axis=-1)))
        mean, log_variance = np.split(dense(model.heads, hidden), 2, axis=-1)
        z[:, n] = mean + np.exp(log_variance / 2) * NOISE[:, n]
        state = lstm_step(model.prediction, z[:, n], state)
    decoded = dense(model.spectrum, np.concatenate([lstm(layer, z) for layer in model.generator], axis=-1))
    np.testing.assert_allclose(model.encode(tf.constant(POWER), tf.constant(NOISE)).z, z, atol=1e-5)
    np.testing.assert_allclose(model.decode(tf.constant(z)), decoded, atol=1e-5)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("draws", [1, 3])
def test_the_free_energy_equals_the_papers(prior, draws):
    model = prior(4, 8, **AS_PUBLISHED)
    power = np.repeat(POWER[:1], draws, axis=0)
    noise = tf.random.stateless_normal((draws, FRAMES, 4), (1, 2))
    z, mean, log_variance = (part.numpy() for part in model.encode(tf.constant(power), noise))
    ratio = power / np.exp(model.decode(tf.constant(z)))
    fit, kl = model.free_energy(tf.constant(power), noise)
    assert np.sum(fit) / draws == pytest.approx(np.sum(ratio - np.log(ratio) - 1) / draws, rel=1e-4)
    assert np.sum(kl) == pytest.approx(-0.5 * np.sum(1 + log_variance - mean**2 - np.exp(log_variance)), rel=1e-4)


def test_the_tuned_divergence_equals_its_definition():
    power = np.exp(np.linspace(-5, 14, 513, dtype=np.float32))
    weights, log_ratio = 1 / (1 + np.arange(513) / 48), np.log(power / (1 + 1e-4))
    ratio = np.where(log_ratio < 8, np.exp(log_ratio), np.exp(8) * (log_ratio - 7))
    expected = weights / weights.mean() * (ratio - log_ratio - 1)
    np.testing.assert_allclose(tuned_divergence(tf.constant(power), tf.ones(513)), expected, rtol=1e-4, atol=1e-5)


def test_the_hand_derived_gradients_match_finite_differences():
    model = BRNNVAE(4, 8, **AS_PUBLISHED)

    @tf.function
    def loss():
        z, mean, log_variance = model.encode(tf.constant(POWER), tf.constant(NOISE))
        return tf.reduce_sum(tf.sin(model.decode(z)[..., :9])) + tf.reduce_sum(mean * log_variance)

    with tf.GradientTape() as tape:
        value = loss()
    for weight, gradient in zip(model.weights, tape.gradient(value, model.weights), strict=True):
        start, direction = weight.numpy(), gradient.numpy() / np.linalg.norm(gradient)
        ends = []
        for step in (0.01, -0.01):
            weight.assign(start + step * direction)
            ends.append(float(loss()))
        weight.assign(start)
        assert (ends[0] - ends[1]) / 0.02 == pytest.approx(np.linalg.norm(gradient), rel=0.01), weight.path


@pytest.mark.parametrize(("prior", "moved"), [(FFNNVAE, [3]), (RNNVAE, [3, 4, 5, 6]), (BRNNVAE, list(range(7)))])
def test_which_frames_the_decoder_sees(prior, moved):
    assert frames_moved(prior(4, 8).decode, NOISE) == moved


@pytest.mark.parametrize(("prior", "moved"), [(FFNNVAE, [3]), (RNNVAE, [0, 1, 2, 3]), (BRNNVAE, list(range(7)))])
def test_which_frames_the_observation_block_sees(prior, moved):
    model = prior(4, 8)
    if prior is not FFNNVAE:
        model.prediction.kernel.assign(0 * model.prediction.kernel)  # or z would carry the change forward
    assert frames_moved(lambda power: model.encode(power, tf.constant(NOISE)).mean, POWER) == moved


@pytest.mark.parametrize(("prior", "moved"), [(FFNNVAE, []), (RNNVAE, [4, 5, 6]), (BRNNVAE, [4, 5, 6])])
def test_a_draw_moves_the_posterior_of_later_frames(prior, moved):
    model = prior(4, 8)
    assert frames_moved(lambda noise: model.encode(tf.constant(POWER), noise).mean, NOISE) == moved


@pytest.mark.parametrize("prior", PRIORS)
def test_it_is_an_ordinary_keras_model(prior, clean, tmp_path, capsys):
    power = (np.abs(stft(clean).T[:200]) ** 2).reshape(20, 10, 513)
    model = prior(4, 8)
    model.compile(optimizer=keras.optimizers.Adam(0.01))
    logger = keras.callbacks.CSVLogger(tmp_path / "log.csv")
    history = model.fit(power, batch_size=8, epochs=4, callbacks=[logger], verbose=0).history
    assert history["loss"][-1] < history["loss"][0]
    assert "kl" in (tmp_path / "log.csv").read_text()
    scores = model.evaluate(power, verbose=0, return_dict=True)
    assert scores["loss"] == pytest.approx(scores["fit"] + 4 * scores["kl"], rel=1e-4)
    model.summary()
    assert "Total params" in capsys.readouterr().out
    model.save(tmp_path / "prior.keras")
    np.testing.assert_array_equal(keras.saving.load_model(tmp_path / "prior.keras")(power), model(power))
    samples = model.sample(12, 3, seed=0)
    assert samples.shape == (3, 12, 513)
    assert (samples > 0).all()
