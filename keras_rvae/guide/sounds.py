"""The single sounds that the guide's mixtures are made of, as spectra: talkers, expressive voices and noise."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import soxr

from keras_rvae.guide import augmentations as augment
from keras_rvae.guide import rooms
from keras_rvae.guide.features import N_WIDE_BINS
from keras_rvae.guide.synthetic.noises import generated_call, generated_gust, generated_noise
from keras_rvae.guide.synthetic.shaping import Rng, Speech, between
from keras_rvae.guide.synthetic.voices import generated_voice
from keras_rvae.signal.level import REFERENCE_LEVEL
from keras_rvae.signal.stft import HOP, N_BINS, RATE, WINDOW_LENGTH, frame_spectra
from keras_rvae.training.corpus import WIDE, Segment, TrainingData, WeightedSampler, chances_by_folder

# A window of four such hops sees the sound as if it were played that much faster. These have quick FFTs.
_SPEECH_HOPS = (216, 225, 240, 240, 250, 250, 256, 256, 256, 256, 256, 256, 270, 270, 280, 288, 300, 320)
_NOISE_HOPS = (180, 200, 216, 240, 256, 256, 256, 270, 288, 320, 360, 400)
_RECENT_CLIPS = 192
_LEAD_SAMPLES = RATE // 4  # This much speech before a sequence reverberates into it.

_RECORDED_VOICE = 0.35  # the chance that an expressive voice is a recorded one
_RECORDED_NOISE = 0.55  # the same for each layer of the noise
_CALLS = 0.05  # the chance that a layer is an animal's calls
_CALL_AS_A_CRY = 0.15  # the chance that a generated voice is such a call
_NOISE_IN_A_ROOM = 0.25  # the chance that a recorded noise is put in a room
_NOTCHED = 0.2  # Offline, the corpus's own hum is notched out this often. Live, it always is.

Source = Callable[[int], np.ndarray]
"""Gives that many samples of one sound."""


class Take(NamedTuple):
    """What the sounds of one training sequence share."""

    rng: Rng
    batch: int
    n_frames: int
    is_wide: bool

    @property
    def factor(self) -> int:
        """Its sample rate over 16 kHz."""
        return WIDE if self.is_wide else 1


class Sounds:
    """A voice is (2, frames, bins): with its late reverberation and without. It sounds only `during` those frames."""

    def __init__(self, data: TrainingData, seed: tuple[int, int], causal: bool) -> None:
        self._data, self._seed, self._causal = data, seed, causal
        self._some_speech = WeightedSampler(data.speech, chances_by_folder)
        self._some_voice = WeightedSampler(data.voices, chances_by_folder)
        self._some_noise = WeightedSampler(data.noise, lambda noise: np.sqrt([segment.length for segment in noise]))
        # Generating is slow, so a clip serves several batches before a new one takes its place.
        self._generated = functools.lru_cache(3 * _RECENT_CLIPS)(self._generate)

    def any_speech(self, rng: Rng) -> Segment:
        return self._some_speech(rng)[0]

    def talker(self, take: Take, segment: Segment, in_room: bool, during: np.ndarray | None = None) -> np.ndarray:
        source = functools.partial(self._utterance, take, segment)
        return self._voice(take, source, rooms.response if in_room else None, during)

    def far_talker(self, take: Take) -> np.ndarray:
        """(frames, bins), with all of the room."""
        source = functools.partial(self._crop, take.rng, self.any_speech(take.rng), wide=take.is_wide)
        return self._voice(take, source, rooms.far_response, None)[0]

    def expressive_voice(self, take: Take, in_room: bool, during: np.ndarray | None = None) -> np.ndarray:
        if self._data.voices and take.rng.random() < _RECORDED_VOICE:
            clip = self._recorded_voice(take)
        else:
            generator = generated_call if take.rng.random() < _CALL_AS_A_CRY else generated_voice
            clip = self._generated(generator, _recent(take.rng, take.batch // 3))
            clip = _widened(clip, take.is_wide) * (REFERENCE_LEVEL / WINDOW_LENGTH) ** 0.5
        source = functools.partial(_looped, take.rng, clip)
        return self._voice(take, source, rooms.response if in_room else None, during)

    def background(self, take: Take, *, with_calls: bool) -> np.ndarray:
        """(frames, bins): up to three layers of noise.

        An animal's call is much like a cry, so it is noise only `with_calls`: where it sounds across someone's words.
        Elsewhere it counts as a voice.
        """
        rng, n_frames = take.rng, take.n_frames
        noise = np.zeros((n_frames, N_WIDE_BINS if take.is_wide else N_BINS), np.complex64)
        for layer in range(rng.choice([1, 2, 3], p=(0.35, 0.45, 0.2))):
            factor = 1
            if with_calls and rng.random() < _CALLS:
                source = functools.partial(_looped, rng, self._generated(generated_call, _recent(rng, take.batch // 6)))
            elif self._data.noise and rng.random() < _RECORDED_NOISE:
                segment = self._some_noise(rng)[0]
                factor = take.factor if segment.is_wide else 1
                source = functools.partial(self._recorded_noise, rng, segment, factor)
            else:
                source = functools.partial(_looped, rng, self._generated(generated_noise, _recent(rng, take.batch)))
            spectra = self._spectra(source, n_frames, int(rng.choice(_NOISE_HOPS)), factor)
            spectra = augment.recoloured(rng, spectra, noise.shape[1])
            if self._causal and rng.random() < 0.15:  # It sets in midway.
                spectra[: rng.integers(n_frames * 3 // 4)] = 0
            noise += spectra * np.float32((between(rng, 0.04, 1) if layer else 1) / np.sqrt(augment.power(spectra)))
        return noise

    def gust(self, take: Take) -> np.ndarray:
        """(frames, bins), with a power of 1."""
        clip = self._generated(generated_gust, _recent(take.rng, take.batch // 6))
        source = functools.partial(_looped, take.rng, _widened(clip, take.is_wide))
        spectra = self._spectra(source, take.n_frames, HOP, take.factor)
        return spectra / np.float32(augment.power(spectra) ** 0.5)

    def _voice(
        self, take: Take, source: Source, room: Callable[..., np.ndarray] | None, during: np.ndarray | None
    ) -> np.ndarray:
        rng, factor = take.rng, take.factor
        hop, lead = int(rng.choice(_SPEECH_HOPS)), factor * _LEAD_SAMPLES if room else 0

        def heard(length: int) -> np.ndarray:
            samples = source(lead + length)
            if during is not None:
                middles = lead + length - (np.arange(len(during), 0, -1) + 1) * factor * hop
                samples = samples * np.interp(np.arange(len(samples)), middles, during).astype(np.float32)
            if room is None:
                return samples[None]
            n_early = round(rooms.EARLY_SECONDS * factor * RATE * hop / HOP)
            return rooms.in_room(samples, room(rng, factor * RATE, self._data.rooms), n_early)[:, lead:]

        spectra = augment.with_an_image(rng, self._spectra(heard, take.n_frames, hop, factor))
        return (spectra * augment.microphone(rng, spectra.shape[-1]))[[0, -1]]

    def _utterance(self, take: Take, segment: Segment, length: int) -> np.ndarray:
        rng, hop = take.rng, take.factor * HOP
        samples = self._crop(rng, segment, length, take.is_wide)
        if rng.random() < _NOTCHED or self._causal:
            samples = augment.without_mains(samples, take.factor * RATE)
        late, early = (0.45, 0.08) if self._causal else (0.15, 0.1)  # Most streams open before anyone speaks.
        if length > 64 * hop and (chance := rng.random()) < late + early:
            hops = np.square(samples[: length // hop * hop]).reshape(-1, hop).sum(axis=1)
            first = rng.integers(len(hops) // (32 if self._causal else 8), len(hops) // 2)
            cut = hop * (first + np.argmin(hops[first : first + 24]))  # The cut falls at a quiet moment.
            samples[slice(cut) if chance < late else slice(cut + hop, None)] = 0
        return samples

    def _recorded_voice(self, take: Take) -> np.ndarray:
        """There are few of them, so each is played at many speeds, as if other people had made it."""
        segment = self._some_voice(take.rng)[0]
        length = take.factor * min(segment.length, 6 * RATE)
        clip = soxr.resample(self._crop(take.rng, segment, length, take.is_wide), between(take.rng, 0.8, 1.7), 1, "LQ")
        return np.pad(clip, (0, int(take.factor * RATE * between(take.rng, 0.02, 0.4))))

    def _recorded_noise(self, rng: Rng, segment: Segment, factor: int, length: int) -> np.ndarray:
        rate, own = factor * RATE, factor * segment.length
        samples = self._crop(rng, segment, min(length, own), factor > 1)
        if own < length:
            samples = _looped(rng, np.pad(samples, (0, int(rng.integers(rate)) if own < rate else 0)), length)
        if rng.random() < _NOISE_IN_A_ROOM:
            return rooms.in_room(samples, rooms.response(rng, rate, self._data.rooms), 0)[0]
        return samples

    def _crop(self, rng: Rng, segment: Segment, length: int, wide: bool = False) -> np.ndarray:
        """A sound that is too short lies anywhere in silence."""
        if wide and not segment.is_wide:
            return _widened(self._crop(rng, segment, length // WIDE + 1), wide)[:length]
        segment = segment.at_48_khz() if wide else segment
        if (spare := segment.length - length) >= 0:
            return self._data.corpus.crop(segment, int(rng.integers(spare + 1)), length)
        before = rng.integers(-spare + 1)
        return np.pad(self._data.corpus.crop(segment, 0, segment.length), (before, -spare - before))

    def _spectra(self, source: Source, n_frames: int, hop: int, factor: int) -> np.ndarray:
        """Slowed sound lacks the top bins. It gets those below them, or an edge there would give speech away."""
        hop, n_bins = factor * hop, N_BINS if factor == 1 else N_WIDE_BINS
        margin = 2 * hop * self._causal  # A stream's first frames are part empty.
        samples = source((n_frames + 3) * hop - margin).astype(np.float32, copy=False)
        spectra = frame_spectra(np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(margin, 0)]), hop)[..., :n_bins]
        if missing := n_bins - spectra.shape[-1]:
            spectra = np.concatenate([spectra, spectra[..., -2 : -2 - missing : -1].conj()], axis=-1)
        return spectra / factor

    def _generate(self, generator: Callable[[Rng, Speech], np.ndarray], index: int) -> np.ndarray:
        rng = np.random.default_rng([*self._seed, 2, index])
        return generator(rng, lambda length: self._crop(rng, self.any_speech(rng), length))


def _widened(samples: np.ndarray, wide: bool) -> np.ndarray:
    return soxr.resample(samples, 1, WIDE, "LQ") if wide else samples


def _recent(rng: Rng, newest: int) -> int:
    return newest + int(rng.integers(min(_RECENT_CLIPS, 64 + newest)))


def _looped(rng: Rng, clip: np.ndarray, length: int) -> np.ndarray:
    if len(clip) > length:
        return clip[rng.integers(len(clip) - length) :][:length]
    return np.resize(np.roll(clip, rng.integers(len(clip))), length)
