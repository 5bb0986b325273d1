"""Random crops of a corpus as batches of power spectrograms."""

import numpy as np

from keras_rvae.rvae.corruption import corrupted
from keras_rvae.signal.stft import HOP, MEL_LIKE, N_BINS, frame_spectra, power_of
from keras_rvae.training.corpus import Corpus, Segment, WeightedSampler, chances_by_folder, samples_in

_GAIN_DB = 8.0
_COLOUR_DB = 1.4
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
        chosen = self._drawn(rng, size)
        if self._augment:
            power = np.stack([self._stretched_crop(segment, rng) for segment in chosen])
        else:
            power = self._crops(chosen, rng)
        if self._augment:
            decibels = rng.normal(0, _COLOUR_DB, (size, 1, len(_COLOURS))) @ _COLOURS
            decibels += rng.uniform(-_GAIN_DB, _GAIN_DB, (size, 1, 1))
            power *= (10 ** (decibels / 10)).astype(np.float32)
        if not self._corrupt:
            return {"power": power}
        encoder_input, masked = corrupted(power, rng)
        return {"power": power, "encoder_input": encoder_input, "masked": masked}

    def _crops(self, chosen: list[Segment], rng: np.random.Generator) -> np.ndarray:
        """All in one read and one FFT: a frame-wise prior takes so many that a loop would outlast its step."""
        length = samples_in(self._shape[1])
        starts = rng.integers(_lengths(chosen) - length + 1)
        return power_of(frame_spectra(self._corpus.crops(chosen, starts, length)))

    def _stretched_crop(self, segment: Segment, rng: np.random.Generator) -> np.ndarray:
        """The power of a random crop at a random speed.

        A window that is longer by some ratio sees the speech as if it were played faster by that
        ratio, in pitch and formants too, at none of the cost of resampling.
        """
        n_frames = self._shape[1]
        hop = min(_HOPS[rng.integers(len(_HOPS))], segment.length // (n_frames + 3))
        length = (n_frames + 3) * hop
        spectra = frame_spectra(self._corpus.crop(segment, int(rng.integers(segment.length - length + 1)), length), hop)
        power = power_of(spectra) * np.float32(HOP / hop)
        # A shorter window has fewer bins: the missing ones mirror those below them.
        return power[:, :N_BINS] if hop >= HOP else np.pad(power, [(0, 0), (0, N_BINS - power.shape[1])], "reflect")


def _lengths(segments: list[Segment]) -> np.ndarray:
    return np.array([segment.length for segment in segments])
