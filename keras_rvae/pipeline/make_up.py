"""Give back what the masks took from the voice: its level in loud noise, and its consonants in a short clip."""

import numpy as np

from keras_rvae.signal.level import unit_of
from keras_rvae.signal.make_up import (
    VOICE_BINS,
    burial_floor,
    burial_sums,
    limited_sums,
    make_up_gain,
    power_sums,
    talker_sums,
)
from keras_rvae.signal.masks import gain
from keras_rvae.signal.smoothing import moving_max, moving_sum
from keras_rvae.signal.stft import power_of

_SPREAD_FRAMES = 90  # The gain must be slower than the words, or they would pump.
_SPREAD = np.exp(-0.5 * (np.arange(-4 * _SPREAD_FRAMES, 4 * _SPREAD_FRAMES + 1) / _SPREAD_FRAMES) ** 2)

_LOUDER_FRAMES, _BURIAL_FRAMES = 8, 56  # Each is judged over this many frames to either side.
_LEAST_HEARD = 0.1  # in clean frames. With less, there is no talker whom a noise could bury.
_SHORT_FRAMES = (34, 64)  # half a second, and a second
_LITTLE_REMOVED = (0.2, 0.45)  # Less is given back as the removed share of the power rises through these.
_MOST_RETURNED = 0.8


def no_louder(speech: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Lowers `speech` in place wherever a filter has made a channel louder than it came in."""
    before, after = (
        moving_sum(np.array([power_of(x).sum(axis=1) for x in part]), _LOUDER_FRAMES) for part in (X, speech)
    )
    speech *= np.sqrt(np.clip(np.abs(before) / (np.abs(after) + 1e-300), 0, 1)).astype(np.float32)[..., None]
    return speech


def made_up(speech: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Raises `speech` in place. The channels of a scene share the gain."""
    low = np.s_[..., : VOICE_BINS.stop]
    sums = power_sums(power_of(X[low].astype(complex) / unit_of(X[low])), gain(speech[low], X[low])).sum(axis=0)
    sums /= sums.max()
    weighted, weights = talker_sums(sums).sum(axis=0)
    talker = np.full((len(sums), 1), weighted / (weights + 1e-300))
    limited = limited_sums(sums, talker).T
    smooth = np.stack([np.convolve(row, _SPREAD)[len(_SPREAD) // 2 :][: len(row)] for row in limited], axis=1)
    speech *= make_up_gain(smooth).astype(np.float32)
    burial = burial_sums(sums, talker)
    means = np.abs(moving_sum(burial, _BURIAL_FRAMES, axis=0)) / (2 * _BURIAL_FRAMES + 1)
    floor = moving_max(burial_floor(means, talker)[:, 0], _BURIAL_FRAMES // 2) * moving_sum(burial[:, 0], 2) / 5
    if floor.any() and weights > _LEAST_HEARD:
        voice = np.s_[:, floor > 0, VOICE_BINS.start :]
        speech[voice] += np.maximum(floor[floor > 0, None] - gain(speech[voice], X[voice]), 0) * X[voice]
    return speech


def with_consonants(speech: np.ndarray, X: np.ndarray) -> np.ndarray:
    """In a clip under a second, a little noise is as likely to be a consonant, so most of it is given back."""
    if not (shortness := np.interp(X.shape[1], _SHORT_FRAMES, (1, 0))):
        return speech
    removed, whole = (power_of(part.astype(complex)).sum(axis=(1, 2), keepdims=True) for part in (X - speech, X))
    returned = shortness * np.interp(removed / (whole + 1e-300), _LITTLE_REMOVED, (_MOST_RETURNED, 0))
    return speech + returned.astype(np.float32) * (X - speech)
