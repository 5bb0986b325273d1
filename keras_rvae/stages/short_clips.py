"""In a clip under a second, a little noise is as likely to be a consonant, so most of it is given back."""

import numpy as np

from keras_rvae.signal.chain import Estimate
from keras_rvae.signal.stft import power_of

_SHORT_FRAMES = (34, 64)  # half a second, and a second
_LITTLE_REMOVED = (0.2, 0.45)  # of the power
_MOST_RETURNED = 0.8


def give_back_in_short_clips(estimate: Estimate) -> None:
    shortness = np.interp(estimate.mixture.shape[2], _SHORT_FRAMES, (1, 0))
    if estimate.speech is None or not shortness:
        return
    mixture = estimate.mixture[: len(estimate.speech)]
    removed, peaks = mixture - estimate.speech, np.maximum(np.abs(mixture).max(axis=(0, 2), keepdims=True), 1e-300)
    shares = power_of(removed / peaks).sum(axis=(0, 2)) / np.maximum(power_of(mixture / peaks).sum(axis=(0, 2)), 1)
    estimate.speech += shortness * np.interp(shares, _LITTLE_REMOVED, (_MOST_RETURNED, 0))[:, None] * removed
