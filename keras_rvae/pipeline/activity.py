"""What each frame of a recording holds. The decisions that span blocks are made from this, and so are the findings."""

from typing import NamedTuple

import numpy as np

from keras_rvae.music.detector import music_logits
from keras_rvae.signal.level import LOUDNESS_WEIGHTS
from keras_rvae.signal.smoothing import moving_max, moving_sum
from keras_rvae.signal.stft import N_BINS, power_of

_LEAST_SHARE = 0.04  # A frame holds a voice if the speech has this share of its power,
_LEAST_OF_THE_PEAK, _PEAK_FRAMES = 1e-3, 60  # and this share of the speech's peak within a second.
_PAUSE_FRAMES = 6  # A pause of up to twice this is part of the speech.
_NO_MUSIC = -9.0


class Activity(NamedTuple):
    """Each array has an entry for each frame."""

    whole: np.ndarray  # the recording's power
    speech: np.ndarray
    removed: np.ndarray
    music: np.ndarray  # the log-odds that music plays with nobody speaking
    song: np.ndarray  # those that it plays with no voice well over it
    clipping: np.ndarray  # above 0 where that was repaired, as are the next two
    gap: np.ndarray
    click: np.ndarray

    @classmethod
    def of(
        cls, X: np.ndarray, speech: np.ndarray, unit: float, repairs: np.ndarray, *, finds_music: bool
    ) -> "Activity":
        """For joint channels, whose spectra were divided by `unit`."""
        X, speech = X[..., :N_BINS], speech[..., :N_BINS]
        powers = [power_of(part).mean(axis=0, dtype=np.float32) for part in (X, speech, X - speech)]
        music = music_logits(*powers[:2]) if finds_music else np.full((2, X.shape[1]), _NO_MUSIC)
        scale = np.clip(unit, 1e-140, 1e140) ** 2
        whole, kept, removed = (
            np.einsum("nf,f->n", power, LOUDNESS_WEIGHTS[: X.shape[2]]).astype(float) * scale for power in powers
        )
        return cls(whole, kept, removed, *np.where(whole > 0, music, 0), *repairs)

    @property
    def has_a_voice(self) -> np.ndarray:
        is_heard = (self.speech > _LEAST_SHARE * self.whole) & (
            self.speech > _LEAST_OF_THE_PEAK * moving_max(self.speech, _PEAK_FRAMES)
        )
        lasts = moving_max(moving_sum(is_heard, 2) == 5, 2)
        return ~moving_max(~moving_max(lasts, _PAUSE_FRAMES), _PAUSE_FRAMES)
