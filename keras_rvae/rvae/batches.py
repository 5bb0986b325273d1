"""Random crops of a corpus as batches of power spectrograms."""

from typing import Any

import numpy as np

from keras_rvae.rvae.corruption import corrupted
from keras_rvae.rvae.damage import damaged
from keras_rvae.signal.stft import HOP, MEL_LIKE, N_BINS, frame_spectra, power_of
from keras_rvae.training.corpus import Corpus, Segment, WeightedSampler, chances_by_folder

_GAIN_DB = 8.0
_COLOUR_DB = 1.4
_DAMAGED_SHARE, _CLEANER_DB = 0.35, 20.0  # This share of a batch is damaged, and gets that much less noise.
_HOPS = (220, 225, 231, 240, 245, 250, 256, 256, 264, 270, 275, 280, 288, 297)  # These hops have quick FFTs.

# Smooth curves over a log-like frequency axis, which random weights turn into a microphone's colour.
_COLOURS = np.cos(np.pi * np.arange(1, 5)[:, None] * MEL_LIKE)


class Batches:
    """Batch number n is a function of `seed` and n alone, so a resumed training sees the same data.

    With `augment`, each crop gets a random speed, colour and gain, and small folders are drawn more often.
    """

    def __init__(
        self,
        corpus: Corpus,
        segments: list[Segment],
        shape: tuple[int, int],
        *,
        augment: bool,
        corrupt: bool,
        seed: int,
    ) -> None:
        self._corpus, self._shape, self._augment, self._corrupt, self._seed = corpus, shape, augment, corrupt, seed
        self.per_epoch = max(1, round(_lengths(segments).sum() / HOP / (shape[0] * shape[1])))
        self._drawn = WeightedSampler(segments, chances_by_folder if augment else _lengths)

    def batch(self, number: int) -> dict[str, np.ndarray]:
        """A batch as `SpeechVAE.train_step` takes it."""
        rng = np.random.default_rng([self._seed, int(number)])
        size = self._shape[0]
        crops = self._crops(self._drawn(rng, size), rng)
        gains: Any = np.ones((size, 1, 1), np.float32)
        if self._augment:
            decibels = rng.normal(0, _COLOUR_DB, (size, 1, len(_COLOURS))) @ _COLOURS
            gains = (10 ** ((decibels + rng.uniform(-_GAIN_DB, _GAIN_DB, (size, 1, 1))) / 10)).astype(np.float32)
        power = self._power(crops) * gains
        if not self._corrupt:
            return {"power": power}
        heard, count = power.copy(), round(_DAMAGED_SHARE * size)
        if count:
            heard[:count] = self._power(damaged(list(crops[:count]), rng)) * gains[:count]
        encoder_input, masked = corrupted(heard, rng, _CLEANER_DB * (np.arange(size) < count))
        return {"power": power, "encoder_input": encoder_input, "masked": masked}

    def _crops(self, chosen: list[Segment], rng: np.random.Generator) -> Any:
        """A longer window sees the speech as if it were played faster, at none of the cost of resampling."""
        n_hops = self._shape[1] + 3
        if not self._augment:  # A frame-wise prior takes so many that a loop would outlast its step.
            return self._corpus.crops(chosen, rng.integers(_lengths(chosen) - n_hops * HOP + 1), n_hops * HOP)
        lengths = n_hops * np.minimum(rng.choice(_HOPS, len(chosen)), _lengths(chosen) // n_hops)
        starts = rng.integers(_lengths(chosen) - lengths + 1)
        return list(map(self._corpus.crop, chosen, starts, lengths))

    def _power(self, crops: Any) -> np.ndarray:
        if not self._augment:
            return power_of(frame_spectra(np.asarray(crops)))
        hops = [len(crop) // (self._shape[1] + 3) for crop in crops]
        powers = (
            power_of(frame_spectra(crop, hop)) * np.float32(HOP / hop) for crop, hop in zip(crops, hops, strict=True)
        )
        # A shorter window has fewer bins: the missing ones mirror those below them.
        return np.stack([np.pad(x, [(0, 0), (0, max(0, N_BINS - x.shape[1]))], "reflect")[:, :N_BINS] for x in powers])


def _lengths(segments: list[Segment]) -> np.ndarray:
    return np.array([segment.length for segment in segments])
