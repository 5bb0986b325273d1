"""Random crops of a corpus as a `tf.data` pipeline of power spectrograms."""

from collections import Counter

import numpy as np

from keras_rvae.audio.stft import HOP, MEL_LIKE, N_BINS, frame_spectra
from keras_rvae.backend import tf
from keras_rvae.training.corpus import Corpus, Segment
from keras_rvae.training.corruption import corrupted

_GAIN_DB = 8.0
_COLOUR_DB = 1.4
_HOPS = (220, 225, 231, 240, 245, 250, 256, 256, 264, 270, 275, 280, 288, 297)  # quick FFT sizes around 256

# Smooth curves over a log-like frequency axis, which random weights turn into a microphone's colour.
_COLOURS = np.cos(np.pi * np.arange(1, 5)[:, None] * MEL_LIKE)


class Batches:
    """Batch number n is a function of `seed` and n alone, so a resumed training sees the same data.

    With `augment`, each crop gets a random speed, colour and gain, and folders (speakers, as a
    rule) are drawn by the square root of their duration so that small ones count.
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
        self._corpus, self._segments, self._shape, self._augment, self._seed = corpus, segments, shape, augment, seed
        self._corrupt = corrupt
        weights = np.array([segment.length for segment in segments], dtype=float)
        self.per_epoch = max(1, round(weights.sum() / HOP / (shape[0] * shape[1])))
        if augment:
            per_folder: Counter[str] = Counter()
            for segment in segments:
                per_folder[segment.folder] += segment.length
            weights /= np.sqrt([per_folder[segment.folder] for segment in segments])
        self._cumulative = np.cumsum(weights) / weights.sum()

    def dataset(self, start: int, stop: int) -> tf.data.Dataset:
        """Batches `start` to `stop`, as the dictionaries that `SpeechVAE.train_step` takes."""
        shapes = {"power": (*self._shape, N_BINS)}
        if self._corrupt:
            shapes |= {"encoder_input": shapes["power"], "masked": (self._shape[0], 1, N_BINS)}

        def load(number: tf.Tensor) -> dict[str, tf.Tensor]:
            arrays = tf.numpy_function(self._batch, [number], [tf.float32] * len(shapes), stateful=False)
            return dict(zip(shapes, map(tf.ensure_shape, tf.nest.flatten(arrays), shapes.values()), strict=True))

        options = tf.data.Options()
        options.autotune.enabled = False  # its thread would hold up the end of `fit` for as long as a minute
        numbers = tf.data.Dataset.range(start, stop)
        return numbers.map(tf.autograph.experimental.do_not_convert(load)).prefetch(2).with_options(options)

    def _batch(self, number: int) -> list[np.ndarray]:
        rng = np.random.default_rng([self._seed, int(number)])
        size = self._shape[0]
        chosen = np.searchsorted(self._cumulative[:-1], rng.random(size))
        power = np.stack([self._crop(self._segments[index], rng) for index in chosen])
        if self._augment:
            decibels = rng.normal(0, _COLOUR_DB, (size, 1, len(_COLOURS))) @ _COLOURS
            decibels += rng.uniform(-_GAIN_DB, _GAIN_DB, (size, 1, 1))
            power *= (10 ** (decibels / 10)).astype(np.float32)
        return [power, *corrupted(power, rng)] if self._corrupt else [power]

    def _crop(self, segment: Segment, rng: np.random.Generator) -> np.ndarray:
        """The power of a random crop.

        A window that is longer by some ratio sees the speech as if it were played faster by that
        ratio, in pitch and formants too, at none of the cost of resampling.
        """
        n_frames = self._shape[1]
        hop = min(_HOPS[rng.integers(len(_HOPS))], segment.length // (n_frames + 3)) if self._augment else HOP
        length = (n_frames + 3) * hop
        spectra = frame_spectra(self._corpus.crop(segment, int(rng.integers(segment.length - length + 1)), length), hop)
        power = (np.square(spectra.real) + np.square(spectra.imag)) * np.float32(HOP / hop)
        # A shorter window has fewer bins: the missing ones mirror those below them.
        return power[:, :N_BINS] if hop >= HOP else np.pad(power, [(0, 0), (0, N_BINS - power.shape[1])], "reflect")
