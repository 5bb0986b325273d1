"""Made-up clipping and drop-outs for the encoder's input, as repair will show them to it: raw, or partly filled."""

import numpy as np

from keras_rvae.repair.filling import FLOORS, Damage, filled
from keras_rvae.signal.stft import HOP, RATE

_CLIPPED = 0.5  # The others get gaps.
_LEVELS = (0.06, 0.7)  # of clipping, over the peak
_PACKETS_MS, _LOSSES = (5, 10, 10, 20, 20, 20, 30, 40, 60), (0.04, 0.25)
_MOST_ROUNDS = 3


def damaged(crops: list[np.ndarray], rng: np.random.Generator) -> list[np.ndarray]:
    """They are filled as one recording, with no prior, so a batch does not depend on the weights."""
    parts = [(_clipped if rng.random() < _CLIPPED else _with_gaps)(crop, rng) for crop in crops]
    damage = Damage(*map(np.concatenate, zip(*parts, strict=True)))
    floors = np.geomspace(FLOORS[1], rng.choice(FLOORS[1:]), rng.integers(_MOST_ROUNDS + 1))
    x = filled(damage, HOP, None, floors) if len(floors) else damage.samples
    return np.split(x, np.cumsum([len(crop) for crop in crops])[:-1])


def _clipped(x: np.ndarray, rng: np.random.Generator) -> Damage:
    high = np.abs(x).max() * np.exp(rng.uniform(*np.log(_LEVELS)))
    low = -high * (rng.lognormal(0, 0.8) if rng.random() < 0.3 else 1)
    y = x.clip(low, high).astype(np.float32)
    return Damage(y, np.where(x < low, -np.inf, y), np.where(x > high, np.inf, y))


def _with_gaps(x: np.ndarray, rng: np.random.Generator) -> Damage:
    packet = rng.choice(_PACKETS_MS) * RATE // 1000
    is_lost = np.repeat(rng.random(len(x) // packet + 2) < rng.uniform(*_LOSSES), packet)[rng.integers(packet) :]
    y = np.where(is_lost := is_lost[: len(x)], 0, x)
    return Damage(y, np.where(is_lost, -np.inf, y), np.where(is_lost, np.inf, y))
