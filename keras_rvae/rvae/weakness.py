"""How far a prior can be trusted, from how much of a clean sentence it fails to explain.

A briefly trained prior gives the harmonics of speech far too little variance. The NMF takes over what is
left unexplained, the KL term then pulls the speech model back further, and in the end the speech is removed.
"""

import functools
import zlib

import numpy as np

from keras_rvae.backend import enhancing_device
from keras_rvae.datasets import load_sample
from keras_rvae.rvae.free_energy import POWER_FLOOR
from keras_rvae.rvae.snapshot import PriorSnapshot
from keras_rvae.signal.level import REFERENCE_LEVEL, speech_level
from keras_rvae.signal.stft import N_BINS, analyze

_PIECES = (16, 26)
_EXPLAINED_UP_TO = 4.0  # A Gaussian has only 2% of its power beyond four times its variance.

_known: dict[tuple[object, ...], float] = {}


def unexplained_share(prior: PriorSnapshot) -> float:
    """The share of the sentence's power. The bundled priors leave 1 to 3%, and briefly trained ones 15 to 20%."""
    key = (prior.model_class, repr(prior.config), *(zlib.crc32(w.tobytes()) for w in prior.weights))
    if key not in _known:
        power = _sentence(prior.config["normalization"])
        with enhancing_device():
            variance = np.nan_to_num(np.asarray(prior.restore()(power), float))
        _known[key] = float(np.maximum(power - _EXPLAINED_UP_TO * variance, 0).sum() / power.sum())
    return _known[key]


@functools.cache
def _sentence(normalization: str) -> np.ndarray:
    clean = load_sample().clean
    power = np.abs(analyze((clean - clean.mean()) / np.abs(clean).max())) ** 2
    power *= 1 if normalization == "peak" else REFERENCE_LEVEL / speech_level(power)
    return power[: np.prod(_PIECES)].reshape(*_PIECES, N_BINS) + POWER_FLOOR
