"""Noisy speech for the guide, mixed on the fly. Spectra are (frames, 513)."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.signal

from keras_rvae.backend import tf
from keras_rvae.signal.bands import N_BANDS, N_FEATURES, RunningFeatures, block_features
from keras_rvae.signal.stft import HOP, N_BINS, RATE, frame_spectra
from keras_rvae.training.batches import numbered_dataset
from keras_rvae.training.corpus import Corpus, Segment, chances_by_folder
from keras_rvae.training.synthetic.noises import generated_noise
from keras_rvae.training.synthetic.shaping import Rng, Speech, between, colour, room
from keras_rvae.training.synthetic.voices import generated_voice

FRAMES_PER_BATCH = 1024

# Of the sequences in each batch in turn. Short ones teach it short clips, and long ones to keep its state in hand.
_LENGTHS = (128, 128, 256, 128, 128, 32, 128, 256, 128, 128, 128, 256)
_ONE_LENGTH_UNTIL = 1000  # each length must be compiled, which a short training has no time for
# A brief training gains more from many small steps than from a few large ones.
_BRIEF_STEPS, _BRIEF_LENGTH = 4, 64  # in place of one step; of each sequence
# A window of four such hops sees the sound as if it were played that much faster. These have quick FFTs.
_SPEECH_HOPS = (216, 225, 240, 240, 250, 250, 256, 256, 256, 256, 270, 270, 280, 288, 300, 320)
_NOISE_HOPS = (180, 200, 216, 240, 256, 256, 270, 288, 320, 360, 400)
_HERTZ = np.linspace(1, RATE / 2, N_BINS, dtype=np.float32)
_HEARD = (1 + (120 / _HERTZ) ** 4 + (_HERTZ / 4000) ** 4) ** -0.5

_RECENT_CLIPS = 192
_SPEECH_POWER = 15.0  # of the loud frames, as the corpus stores them

Source = Callable[[int], np.ndarray]


class Mixtures:
    """Batch number n is a function of `seed` and n alone, so a resumed training sees the same data."""

    def __init__(
        self,
        corpus: Corpus,
        speech: list[Segment],
        noise: list[Segment],
        *,
        causal: bool,
        seed: int,
        stream: int = 0,
        seasoned: bool = False,
        brief: bool = False,
    ) -> None:
        self._corpus, self._speech, self._noise, self._causal = corpus, speech, noise, causal
        self._seed, self._seasoned = (seed, stream), seasoned
        self._brief, self._split = brief, _BRIEF_STEPS if brief else 1
        self.per_epoch = self._split * batches_per_epoch(speech)
        self._speech_chances = np.cumsum(chances_by_folder(speech))
        self._noise_chances = np.cumsum(np.sqrt([segment.length for segment in noise]))
        # Generating is slow, so a clip serves several batches before a new one takes its place.
        self._generated = functools.lru_cache(3 * _RECENT_CLIPS)(self._generate)

    def dataset(self, start: int, stop: int) -> tf.data.Dataset:
        """Batches `start` to `stop`, as the dictionaries that `Guide.train_step` takes."""
        spectra = tf.TensorSpec((None, None, N_BINS), tf.complex64)
        specs = {"features": tf.TensorSpec((None, None, N_FEATURES, N_BANDS)), "noisy": spectra, "clean": spectra}
        return numbered_dataset(self.batch, range(start, stop), specs)

    def batch(self, number: int) -> list[np.ndarray]:
        """The features, the noisy spectra and the clean ones, each (sequences, frames, ...)."""
        rng = np.random.default_rng([*self._seed, 1, number])
        n_frames = _LENGTHS[number % len(_LENGTHS) if number >= _ONE_LENGTH_UNTIL else 0]
        if self._brief:
            n_frames = _BRIEF_LENGTH
        if self._causal:  # it cannot know that a clip is short
            n_frames = max(n_frames, _LENGTHS[0])
        pairs = [self._pair(rng, number, n_frames) for _ in range(FRAMES_PER_BATCH // self._split // n_frames)]
        clean, noisy = (np.stack(side) for side in zip(*pairs, strict=True))
        if self._causal:
            return [RunningFeatures()(noisy.swapaxes(0, 1)).swapaxes(0, 1), noisy, clean]
        return [np.stack([block_features(sequence) for sequence in noisy]), noisy, clean]

    def _pair(self, rng: Rng, number: int, n_frames: int) -> tuple[np.ndarray, np.ndarray]:
        made_up = rng.random() < 0.07 * self._breadth(number)
        clean = self._voice(rng, number, n_frames, made_up)
        noise = self._background(rng, number, n_frames)
        if rng.random() < 0.12:
            channel = _channel(rng)
            clean, noise = clean * channel, noise * (channel if rng.random() < 0.8 else 1)
        elif rng.random() < 0.4:  # the edge that a resampler or a codec leaves
            edge = np.exp(-(np.clip((_HERTZ - rng.uniform(6800, 7900)) / between(rng, 30, 300), 0, 4) ** 2))
            clean, noise = clean * edge, noise * edge
        nearly_clean = rng.random() < (
            0.6 if made_up else 0.3 if n_frames < 64 else 0.02 + 0.04 * self._breadth(number)
        )
        # A pause stays quiet: the level is that of the speech around it.
        clean /= max(_power(clean), 0.01 * _SPEECH_POWER) ** 0.5
        snr_db = rng.uniform(25, 70) if nearly_clean else rng.uniform(8, 28) if made_up else rng.triangular(-9, -2, 23)
        if not nearly_clean and rng.random() < 0.035:
            clean, snr_db = np.zeros_like(clean), 0.0
        # Noise that lies beside the voice's band is easy, and may be louder for the same ratio.
        heard = _power(noise * _HEARD) / 0.8 if rng.random() < 0.6 and not nearly_clean else _power(noise)
        noisy = clean + noise * np.float32(10 ** (-snr_db / 20) / np.sqrt(max(heard, 0.1 * _power(noise))))
        if self._causal and n_frames > 128 and rng.random() < 0.05:  # someone turns the gain
            gain = np.where(np.arange(n_frames) < rng.integers(n_frames), 1, between(rng, 0.01, 100))[:, None]
            clean, noisy = (part * (gain / gain.max()).astype(np.float32) for part in (clean, noisy))
        return clean, noisy

    def _breadth(self, number: int) -> float:
        """From 0 to 1. A new guide first learns what speech is, and only then what else it must leave alone."""
        return 1.0 if self._seasoned else float(np.clip(number / self._split / _ONE_LENGTH_UNTIL - 0.5, 0, 1))

    def _voice(self, rng: Rng, number: int, n_frames: int, made_up: bool) -> np.ndarray:
        if made_up:
            clip = self._generated(generated_voice, _recent(rng, number // 4))
            samples = functools.partial(_looped, rng, clip * (_SPEECH_POWER / 1024) ** 0.5)
        else:
            samples = functools.partial(self._utterance, rng)
        spectra = self._spectra(samples, n_frames, rng.choice(_SPEECH_HOPS))
        return spectra * colour(rng, N_BINS, rng.uniform(0, 4.5), rng.normal(0.2, 0.8), 8)

    def _utterance(self, rng: Rng, length: int) -> np.ndarray:
        samples = self._speech_samples(rng, length)
        late, early = (0.45, 0.08) if self._causal else (0.15, 0.1)  # most streams open before anyone speaks
        if length > RATE and (chance := rng.random()) < late + early:
            hops = np.square(samples[: length // HOP * HOP]).reshape(-1, HOP).sum(axis=1)
            first = rng.integers(len(hops) // (32 if self._causal else 8), len(hops) // 2)
            cut = HOP * (first + np.argmin(hops[first : first + 24]))  # at a quiet moment
            samples[slice(cut) if chance < late else slice(cut + HOP, None)] = 0
        if rng.random() < 0.08:
            samples = scipy.signal.fftconvolve(samples, room(rng, 0.5))[:length]
        return samples

    def _speech_samples(self, rng: Rng, length: int) -> np.ndarray:
        segment = self._speech[_drawn(rng, self._speech_chances)]
        if (spare := segment.length - length) >= 0:
            return self._corpus.crop(segment, int(rng.integers(spare + 1)), length)
        before = rng.integers(-spare + 1)
        return np.pad(self._corpus.crop(segment, 0, segment.length), (before, -spare - before))

    def _background(self, rng: Rng, number: int, n_frames: int) -> np.ndarray:
        noise = np.zeros((n_frames, N_BINS), np.complex64)
        for layer in range(rng.choice([1, 2, 3], p=(0.35, 0.45, 0.2))):
            if self._noise and rng.random() < 0.4:
                samples = functools.partial(self._recorded, rng)
            else:
                samples = functools.partial(_looped, rng, self._generated(generated_noise, _recent(rng, number)))
            spectra = self._spectra(samples, n_frames, rng.choice(_NOISE_HOPS))
            spectra = spectra * colour(rng, N_BINS, rng.uniform(0, 6), rng.normal(0, 1), 8)
            if self._causal and rng.random() < 0.15:  # it sets in midway
                spectra[: rng.integers(n_frames * 3 // 4)] = 0
            noise += spectra * np.float32((between(rng, 0.04, 1) if layer else 1) / np.sqrt(_power(spectra)))
        return noise

    def _recorded(self, rng: Rng, length: int) -> np.ndarray:
        segment = self._noise[_drawn(rng, self._noise_chances)]
        if (spare := segment.length - length) >= 0:
            samples = self._corpus.crop(segment, int(rng.integers(spare + 1)), length)
        else:
            pause = int(rng.integers(RATE)) if segment.length < RATE else 0
            samples = _looped(rng, np.pad(self._corpus.crop(segment, 0, segment.length), (0, pause)), length)
        return scipy.signal.fftconvolve(samples, room(rng))[:length] if rng.random() < 0.2 else samples

    def _spectra(self, source: Source, n_frames: int, hop: int) -> np.ndarray:
        """Slowed sound lacks the top bins. It gets those below them, or an edge there would give speech away."""
        margin = 2 * hop * self._causal  # a stream's first frames are part empty
        spectra = frame_spectra(np.pad(source((n_frames + 3) * hop - margin), (margin, 0)), hop)[:, :N_BINS]
        if missing := N_BINS - spectra.shape[1]:
            spectra = np.concatenate([spectra, spectra[:, -2 : -2 - missing : -1].conj()], axis=1)
        return spectra

    def _generate(self, generator: Callable[[Rng, Speech], np.ndarray], index: int) -> np.ndarray:
        rng = np.random.default_rng([*self._seed, 2, index])
        return generator(rng, functools.partial(self._speech_samples, rng))


def batches_per_epoch(speech: list[Segment]) -> int:
    """Half as many frames as the speech holds, which take about as long as an epoch of a recurrent prior."""
    return max(1, round(sum(segment.length for segment in speech) / HOP / FRAMES_PER_BATCH / 2))


def _recent(rng: Rng, newest: int) -> int:
    return newest + int(rng.integers(min(_RECENT_CLIPS, 64 + newest)))


def _drawn(rng: Rng, cumulative: np.ndarray) -> int:
    return int(np.searchsorted(cumulative[:-1], rng.random() * cumulative[-1]))


def _looped(rng: Rng, clip: np.ndarray, length: int) -> np.ndarray:
    if len(clip) > length:
        return clip[rng.integers(len(clip) - length) :][:length]
    return np.resize(np.roll(clip, rng.integers(len(clip))), length)


def _channel(rng: Rng) -> np.ndarray:
    """The gain of a telephone, a radio or a low sample rate."""
    steepness = rng.choice([4, 8, 16, 60])
    lows = (1 + np.minimum(between(rng, 100, 450) / _HERTZ, 50) ** min(steepness, 16)) ** -0.5
    highs = (1 + np.minimum(_HERTZ / rng.choice([3000, 3400, 3800, between(rng, 2000, 7500)]), 3) ** steepness) ** -0.5
    return (highs * (lows if rng.random() < 0.6 else 1)).astype(np.float32)


def _power(spectra: np.ndarray) -> float:
    return float(np.vdot(spectra, spectra).real) / spectra.size + 1e-12
