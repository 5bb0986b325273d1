"""Write the live graph to a file, and check the file."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import soxr

from keras_rvae import datasets
from keras_rvae.guide.weights import causal_guide
from keras_rvae.live.enhancer import LiveEnhancer
from keras_rvae.live.graph import Plan, hop_model
from keras_rvae.media.stream import StrPath
from keras_rvae.support.atomic import atomic_path
from keras_rvae.support.sessions import session_of

LEAST_AGREEMENT_DB = 50


def export(
    path: StrPath, weights: StrPath, rate: int, dereverb: float, max_attenuation_db: float | None
) -> tuple[Plan, float]:
    """Returns its plan and `agreement_db`. If that is too low, nothing is written."""
    stream = LiveEnhancer(rate, weights=weights, dereverb=dereverb, max_attenuation_db=max_attenuation_db)
    plan = Plan(causal_guide(weights), rate, dereverb, 1, max_attenuation_db)
    with atomic_path(path) as partial:
        partial.write_bytes(hop_model(plan))
        if not (decibels := agreement_db(partial.read_bytes(), stream)) >= LEAST_AGREEMENT_DB:
            raise ValueError(
                f"the exported model is within only {decibels:.0f} dB of LiveEnhancer, and not {LEAST_AGREEMENT_DB}"
            )
    return plan, decibels


def hops(session: Any, samples: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The speech and its presence, for each whole hop of float32 `samples`."""
    (hop,), state = session.get_inputs()[0].shape, np.zeros(session.get_inputs()[1].shape, np.float32)
    for audio in samples[: len(samples) // hop * hop].reshape(-1, hop):
        speech, state, presence = session.run(None, {"audio": audio, "state": state})
        yield speech, presence


def agreement_db(model: bytes, stream: LiveEnhancer) -> float:
    """On the bundled clip: by how much the difference of their results lies under the stream's."""
    session, sample = session_of(model), datasets.load_sample()
    noisy = soxr.resample(sample.noisy, sample.sample_rate, stream.sample_rate)
    noisy += np.random.default_rng(0).normal(0, 0.1 * noisy.std(), len(noisy))  # No band may be empty.
    noisy = noisy.astype(np.float32)
    expected, latency = stream.process(noisy)[stream.latency :], session.get_modelmeta().custom_metadata_map["latency"]
    error = np.concatenate([speech for speech, _ in hops(session, noisy)])[int(latency) :][: len(expected)] - expected
    power, error_power = (np.sum(np.square(x, dtype=float)) + 1e-30 for x in (expected, error))
    return float(10 * np.log10(power / max(error_power, 1e-15 * power)))
