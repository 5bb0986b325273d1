"""The built-in priors without TensorFlow: from a power spectrogram, through the posterior's mean, to v_s."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_rvae.parameters.settings import ARCHITECTURE, check_values
from keras_rvae.parameters.table import MODEL_NAMES
from keras_rvae.signal.stft import N_BINS
from keras_rvae.storage import bundled
from keras_rvae.storage.model_file import ModelFile, StoredNetwork, check_weights, naming_the_file, read_once
from keras_rvae.support.sessions import session_of
from keras_rvae.support.tracing import Graph

# The rough centre and spread of the log-power of speech at the reference level.
_LOG_POWER_CENTRE, _LOG_POWER_SPREAD = -3.0, 4.0
_LOG_POWER_FLOOR = 1e-6

Weights = Iterator[np.ndarray]


def log_features(power: Any, ops: Any) -> Any:
    """What the encoder's first layer sees with `log_input`. `ops` is NumPy or `keras.ops`."""
    log_power = (ops.log(power + _LOG_POWER_FLOOR) - _LOG_POWER_CENTRE) / _LOG_POWER_SPREAD
    # The frame's level is in all 513 inputs at once: at full strength it would saturate the layer.
    return log_power - 0.8 * ops.mean(log_power, axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class BuiltInPrior:
    """It gives what the Keras model gives when it is called."""

    stored: StoredNetwork

    def __post_init__(self) -> None:
        try:
            check_values(model=self.stored.name, **{name: self.stored.config.get(name) for name in ARCHITECTURE})
        except ValueError as error:
            raise ValueError(f"the prior's configuration is invalid ({error})") from error
        check_weights(self.stored.weights, _shapes(self.stored))

    @property
    def normalization(self) -> str:
        return str(self.stored.config["normalization"])

    def __call__(self, power: np.ndarray) -> np.ndarray:
        """Both are (sequences, frames, 513)."""
        config, by_frame = self.stored.config, power.swapaxes(0, 1).astype(np.float32, order="C")
        inputs = {"features": log_features(by_frame, np) if config["log_input"] else by_frame}
        inputs["zeros"] = np.zeros((len(power), config["hidden_units"]), np.float32)
        return _session(self).run(None, inputs)[0].swapaxes(0, 1)


def built_in_prior(weights: Any, model: Any) -> BuiltInPrior:
    """The prior in those weights. If they hold none, or one that needs Keras, it is the bundled one for `model`."""
    if weights is not None and not bundled.is_bundled(weights):
        content = read_once(path := bundled.users_path(weights))
        if content.prior and content.prior.name in MODEL_NAMES:
            with naming_the_file(path):
                return _checked(content)
    name, model = weights if bundled.is_bundled(weights) else bundled.BUNDLED, model if model in MODEL_NAMES else "rnn"
    return _checked(read_once(bundled.prior_path(name, model)))


@functools.lru_cache(maxsize=8)
def _checked(content: ModelFile) -> BuiltInPrior:
    assert content.prior is not None
    return BuiltInPrior(content.prior)


def _shapes(prior: StoredNetwork) -> list[tuple[int, ...]]:
    latent, units, n_ways = prior.config["latent_dim"], prior.config["hidden_units"], 1 + (prior.name == "brnn")

    def dense(n_inputs: int, n_outputs: int) -> list[tuple[int, ...]]:
        return [(n_inputs, n_outputs), (n_outputs,)]

    def lstm(n_inputs: int) -> list[tuple[int, ...]]:
        return [(n_inputs, 4 * units), *dense(units, 4 * units)]

    heads, spectrum = dense(units, 2 * latent), dense(n_ways * units + prior.config["decoder_skip"] * latent, N_BINS)
    if prior.name == "ffnn":
        return dense(N_BINS, units) + heads + dense(latent, units) + spectrum
    encoder = lstm(N_BINS) * n_ways + lstm(latent) + dense((n_ways + 1) * units, units) + heads
    return encoder + lstm(latent) * n_ways + spectrum


@functools.lru_cache(maxsize=8)
def _session(prior: BuiltInPrior) -> Any:
    (name, config, arrays), graph = prior.stored, Graph()
    weights, latent, n_ways = iter(arrays), config["latent_dim"], 1 + (name == "brnn")
    features = graph.input("features", ("frames", "sequences", N_BINS))
    zeros = graph.input("zeros", ("sequences", config["hidden_units"]))
    if name == "ffnn":
        z = _dense(np.tanh(_dense(features, weights)), weights)[..., :latent]
        hidden = [np.tanh(_dense(z, weights))]
    else:
        observed = [_lstm(features, zeros, weights, backward=way == 0) for way in range(n_ways)]
        z = _posterior_mean(np.concatenate(observed, axis=-1), zeros, weights, latent)
        hidden = [_lstm(z, zeros, weights, backward=way == 1) for way in range(n_ways)]
    variance = np.exp(_dense(np.concatenate(hidden + [z] * config["decoder_skip"], axis=-1), weights))
    return session_of(graph.model({"variance": variance}), fixed_shapes=False)


def _dense(x: Any, weights: Weights) -> Any:
    return x @ next(weights) + next(weights)


def _lstm(x: Any, zeros: Any, weights: Weights, *, backward: bool) -> Any:
    kernel, recurrent, bias = (next(weights) for _ in range(3))

    def step(output: Any, memory: Any, projected: Any) -> tuple[Any, ...]:
        output, memory = _cell(output @ recurrent + projected, memory)
        return output, memory, output

    return _scan(step, zeros, x @ kernel + bias, backward=backward)


def _posterior_mean(observed: Any, zeros: Any, weights: Weights, latent: int) -> Any:
    """The prediction and update blocks, which give each z_n from those before it."""
    kernel, recurrent, bias, update, update_bias, heads, heads_bias = (next(weights) for _ in range(7))
    for_observed, for_predicted = np.split(update, [observed.shape[-1]])

    def step(predicted: Any, memory: Any, projected: Any) -> tuple[Any, ...]:
        z = np.tanh(predicted @ for_predicted + projected) @ heads[:, :latent] + heads_bias[:latent]
        return *_cell(np.concatenate([z, predicted], axis=-1) @ np.r_[kernel, recurrent] + bias, memory), z

    return _scan(step, zeros, observed @ for_observed + update_bias, backward=False)


def _cell(gates: Any, memory: Any) -> tuple[Any, Any]:
    write, keep, candidate, read = gates.split([memory.shape[-1]] * 4)
    memory = keep.sigmoid() * memory + write.sigmoid() * np.tanh(candidate)
    return read.sigmoid() * np.tanh(memory), memory


def _scan(step: Callable[..., tuple[Any, ...]], zeros: Any, inputs: Any, *, backward: bool) -> Any:
    """`step` takes an LSTM's output, its memory and a frame of `inputs`. It gives the first two anew, and a result."""
    body, sizes = Graph(f"{inputs.name}_"), {"output": zeros, "memory": zeros, "input": inputs}
    *state, result = step(*(body.input(name, ("sequences", x.shape[-1])) for name, x in sizes.items()))
    return inputs.graph.nodes(
        "Scan",
        [zeros, zeros, inputs],
        [zeros.shape, zeros.shape, (1, *result.shape)],
        body=body.serialized({"next_output": state[0], "next_memory": state[1], "result": result}),
        num_scan_inputs=1,
        scan_input_directions=[backward],
        scan_output_directions=[backward],
    )[2]
