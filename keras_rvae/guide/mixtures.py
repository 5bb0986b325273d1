"""Noisy, reverberant speech for the guide, mixed on the fly."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from keras_rvae.guide import augmentations as augment
from keras_rvae.guide import rooms
from keras_rvae.guide.augmentations import Scene, power
from keras_rvae.guide.config import GuideConfig
from keras_rvae.guide.features import (
    N_TOP_BANDS,
    N_TOP_FEATURES,
    N_WIDE_BINS,
    Features,
    block_features,
    running_features,
    top_means,
)
from keras_rvae.guide.network import neighbours
from keras_rvae.guide.synthetic.noises import generated_noise
from keras_rvae.guide.synthetic.shaping import Rng, Speech, between
from keras_rvae.guide.synthetic.voices import generated_voice
from keras_rvae.signal.level import REFERENCE_LEVEL
from keras_rvae.signal.stft import HOP, N_BINS, RATE, WINDOW_LENGTH, frame_spectra, power_of
from keras_rvae.training.corpus import WIDE, Lottery, Material, Segment, chances_by_folder

FRAMES_PER_BATCH = 1024

# Of the sequences in each batch in turn. Short ones teach it short clips, and long ones to keep its state in hand.
_LENGTHS = (128, 128, 256, 128, 128, 32, 128, 256, 128, 256, 128, 256)
_ONE_LENGTH_UNTIL = 1000  # each length must be compiled, which a short training has no time for
# A brief training gains more from many small steps than from a few large ones.
_BRIEF_STEPS, _BRIEF_LENGTH = 4, 64  # in place of one step; of each sequence
# A window of four such hops sees the sound as if it were played that much faster. These have quick FFTs.
_SPEECH_HOPS = (216, 225, 240, 240, 250, 250, 256, 256, 256, 256, 256, 256, 270, 270, 280, 288, 300, 320)
_NOISE_HOPS = (180, 200, 216, 240, 256, 256, 256, 270, 288, 320, 360, 400)
_RECENT_CLIPS = 192
_ECHO_LEAD = RATE // 4  # of speech before a sequence, whose echo reaches into it

# The chance of each in a sequence.
_ROOM = 0.33
_MADE_UP_VOICE = 0.07
_FULL_BAND = 0.6  # if its speech has that band
_NO_SPEECH = 0.04
_RECORDED_NOISE = 0.55  # for each layer of the noise
_NOISE_IN_A_ROOM = 0.25  # if it is recorded
_NOTCHED = 0.2  # offline, where a stage subtracts the hum. Live, it is all

Source = Callable[[int], np.ndarray]


class Mixtures:
    """Batch number n is a function of `seed` and n alone, so a resumed training sees the same data."""

    def __init__(
        self, material: Material, config: GuideConfig, seed: tuple[int, int], *, warm: bool = False, brief: bool = False
    ) -> None:
        self._material, self._config, self._seed, self._warm = material, config, seed, warm
        self._brief, self._split = brief, _BRIEF_STEPS if brief else 1
        self.per_epoch = self._split * batches_per_epoch(material.speech)
        self._some_speech = Lottery(material.speech, chances_by_folder)
        self._some_noise = Lottery(material.noise, lambda noise: np.sqrt([segment.length for segment in noise]))
        # Generating is slow, so a clip serves several batches before a new one takes its place.
        self._generated = functools.lru_cache(3 * _RECENT_CLIPS)(self._generate)

    def batch(self, number: int) -> dict[str, np.ndarray]:
        """The features, the noisy spectra, and the speech with and without its echo, each (sequences, frames, ...)."""
        rng, config = np.random.default_rng([*self._seed, 1, number]), self._config
        n_frames = _LENGTHS[number % len(_LENGTHS) if self._warm or number >= _ONE_LENGTH_UNTIL else 0]
        if self._brief:
            n_frames = _BRIEF_LENGTH
        if config.causal:  # it cannot know that a clip is short
            n_frames = max(n_frames, _LENGTHS[0])
        count = FRAMES_PER_BATCH // self._split // n_frames
        scenes = [self._scene(rng, number, n_frames) for _ in range(count)]
        by_band = ([scene for scene in scenes if scene.noise.shape[1] == n_bins] for n_bins in (N_BINS, N_WIDE_BINS))
        examples = [example for group in by_band if group for example in self._examples(group)]
        return {name: np.stack([example[name] for example in examples]) for name in examples[0]}

    def _examples(self, scenes: list[Scene]) -> Iterator[dict[str, np.ndarray]]:
        """The scenes are the channels of one recording, as a causal guide's features take a slow loop over frames."""
        mixtures = [(scene.speech[0] + scene.noise).astype(np.complex64) for scene in scenes]
        heard = np.stack([noisy * scene.gain for noisy, scene in zip(mixtures, scenes, strict=True)], axis=1)
        low, top = (running_features if self._config.causal else block_features)(heard, local=self._config.local_levels)
        for index, (scene, noisy) in enumerate(zip(scenes, mixtures, strict=True)):
            yield self._example(scene, noisy, Features(low[:, index], top if top is None else top[:, index]))

    def _example(self, scene: Scene, noisy: np.ndarray, features: Features) -> dict[str, np.ndarray]:
        config = self._config
        example = {"noisy": noisy, "wet": scene.speech[0]} | ({"dry": scene.speech[1]} if config.echo else {})
        if config.full_band:
            example = {name: _with_top_bands(spectra, noisy) for name, spectra in example.items()}
            absent = np.zeros((len(noisy), N_TOP_FEATURES, N_TOP_BANDS), np.float32)
            example["top_features"] = absent if features.top is None else features.top
        if config.complex_filter:
            example["neighbours"] = neighbours(noisy[:, None])[:, 0]
        return example | {"features": features.low}

    def _scene(self, rng: Rng, number: int, n_frames: int) -> Scene:
        # A new guide first learns what speech is, and only then what else it must leave alone.
        breadth = 1.0 if self._warm else float(np.clip(number / self._split / _ONE_LENGTH_UNTIL - 0.5, 0, 1))
        made_up, in_room = rng.random() < _MADE_UP_VOICE * breadth, rng.random() < _ROOM * max(breadth, 0.2)
        segment = self._some_speech(rng)[0]
        wide = self._config.full_band and segment.is_wide and not made_up and rng.random() < _FULL_BAND
        if made_up:
            clip = self._generated(generated_voice, _recent(rng, number // 4))
            source = functools.partial(_looped, rng, clip * (REFERENCE_LEVEL / WINDOW_LENGTH) ** 0.5)
        else:
            source = functools.partial(self._utterance, rng, segment, wide)
        speech = self._voice(rng, source, n_frames, wide, in_room)
        # A pause stays quiet: the level is that of the speech around it.
        speech /= max(power(speech[0]), 0.01 * REFERENCE_LEVEL) ** 0.5
        noise = augment.with_electrical_noise(rng, self._background(rng, number, n_frames, wide), under_a_song=made_up)
        scene = Scene(speech, noise, np.ones((n_frames, 1), np.float32))
        augment.band_limited(rng, scene)
        if rng.random() < (0.6 if made_up else 0.3 if n_frames < 64 else 0.02 + breadth * (0.1 if in_room else 0.04)):
            augment.at_snr(rng, scene, rng.uniform(25, 70))
        elif rng.random() < _NO_SPEECH:
            augment.at_snr(rng, scene, rng.uniform(0, 10))
            scene.speech *= 0
        else:
            snr_range = (3, 12, 28) if made_up else (-5, 10, 35) if in_room else (-9, -2, 26)
            augment.at_snr(rng, scene, rng.triangular(*snr_range))
        if n_frames >= _LENGTHS[0] and rng.random() < breadth:
            augment.with_a_step(rng, scene)
        return scene

    def _voice(self, rng: Rng, source: Source, n_frames: int, wide: bool, in_room: bool) -> np.ndarray:
        """(2, frames, bins): with its late echo, and without."""
        hop, factor = int(rng.choice(_SPEECH_HOPS)), WIDE if wide else 1

        def heard(length: int) -> np.ndarray:
            if not in_room:
                return source(length)[None]
            lead, response = factor * _ECHO_LEAD, rooms.response(rng, factor * RATE, self._material.rooms)
            n_early = round(rooms.EARLY_SECONDS * factor * RATE * hop / HOP)
            return rooms.in_room(source(lead + length), response, n_early)[:, lead:]

        spectra = augment.with_an_image(rng, self._spectra(heard, n_frames, hop, factor))
        return (spectra * augment.microphone(rng, spectra.shape[-1]))[[0, -1]]

    def _utterance(self, rng: Rng, segment: Segment, wide: bool, length: int) -> np.ndarray:
        factor = WIDE if wide else 1
        samples, hop = self._crop(rng, segment, length, wide), factor * HOP
        if rng.random() < _NOTCHED or self._config.causal:
            samples = augment.without_mains(samples, factor * RATE)
        late, early = (0.45, 0.08) if self._config.causal else (0.15, 0.1)  # most streams open before anyone speaks
        if length > 64 * hop and (chance := rng.random()) < late + early:
            hops = np.square(samples[: length // hop * hop]).reshape(-1, hop).sum(axis=1)
            first = rng.integers(len(hops) // (32 if self._config.causal else 8), len(hops) // 2)
            cut = hop * (first + np.argmin(hops[first : first + 24]))  # at a quiet moment
            samples[slice(cut) if chance < late else slice(cut + hop, None)] = 0
        return samples

    def _crop(self, rng: Rng, segment: Segment, length: int, wide: bool = False) -> np.ndarray:
        """Speech that is too short lies anywhere in silence."""
        segment = segment.at_48_khz() if wide else segment
        if (spare := segment.length - length) >= 0:
            return self._material.corpus.crop(segment, int(rng.integers(spare + 1)), length)
        before = rng.integers(-spare + 1)
        return np.pad(self._material.corpus.crop(segment, 0, segment.length), (before, -spare - before))

    def _background(self, rng: Rng, number: int, n_frames: int, wide: bool) -> np.ndarray:
        noise = np.zeros((n_frames, N_WIDE_BINS if wide else N_BINS), np.complex64)
        for layer in range(rng.choice([1, 2, 3], p=(0.35, 0.45, 0.2))):
            factor = 1
            if self._material.noise and rng.random() < _RECORDED_NOISE:
                segment = self._some_noise(rng)[0]
                factor = WIDE if wide and segment.is_wide else 1
                source = functools.partial(self._recorded, rng, segment, factor)
            else:
                source = functools.partial(_looped, rng, self._generated(generated_noise, _recent(rng, number)))
            spectra = self._spectra(source, n_frames, int(rng.choice(_NOISE_HOPS)), factor)
            spectra = augment.recoloured(rng, spectra, noise.shape[1])
            if self._config.causal and rng.random() < 0.15:  # it sets in midway
                spectra[: rng.integers(n_frames * 3 // 4)] = 0
            noise += spectra * np.float32((between(rng, 0.04, 1) if layer else 1) / np.sqrt(power(spectra)))
        return noise

    def _recorded(self, rng: Rng, segment: Segment, factor: int, length: int) -> np.ndarray:
        rate, own = factor * RATE, factor * segment.length
        samples = self._crop(rng, segment, min(length, own), factor > 1)
        if own < length:
            samples = _looped(rng, np.pad(samples, (0, int(rng.integers(rate)) if own < rate else 0)), length)
        if rng.random() < _NOISE_IN_A_ROOM:
            return rooms.in_room(samples, rooms.response(rng, rate, self._material.rooms), 0)[0]
        return samples

    def _spectra(self, source: Source, n_frames: int, hop: int, factor: int) -> np.ndarray:
        """Slowed sound lacks the top bins. It gets those below them, or an edge there would give speech away."""
        hop, n_bins = factor * hop, N_BINS if factor == 1 else N_WIDE_BINS
        margin = 2 * hop * self._config.causal  # a stream's first frames are part empty
        samples = source((n_frames + 3) * hop - margin).astype(np.float32, copy=False)
        spectra = frame_spectra(np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(margin, 0)]), hop)[..., :n_bins]
        if missing := n_bins - spectra.shape[-1]:
            spectra = np.concatenate([spectra, spectra[..., -2 : -2 - missing : -1].conj()], axis=-1)
        return spectra / factor

    def _generate(self, generator: Callable[[Rng, Speech], np.ndarray], index: int) -> np.ndarray:
        rng = np.random.default_rng([*self._seed, 2, index])
        return generator(rng, lambda length: self._crop(rng, self._some_speech(rng)[0], length))


def batches_per_epoch(speech: list[Segment]) -> int:
    """Half as many frames as the speech holds, which take about as long as an epoch of a recurrent prior."""
    return max(1, round(sum(segment.length for segment in speech) / HOP / FRAMES_PER_BATCH / 2))


def _with_top_bands(spectra: np.ndarray, noisy: np.ndarray) -> np.ndarray:
    """The 513 bins, and for each band above them one number: its parts along `noisy` and across it.

    The error of any mask that is flat within a band is then the same on that number as on the band's bins.
    """
    if spectra.shape[1] == N_BINS:
        return np.pad(spectra, [(0, 0), (0, N_TOP_BANDS)])
    along = top_means((spectra * noisy.conj()).real) / np.sqrt(top_means(power_of(noisy)) + 1e-20)
    across = np.sqrt(np.maximum(top_means(power_of(spectra)) - along**2, 0))
    return np.concatenate([spectra[:, :N_BINS], along + 1j * across], axis=1)


def _recent(rng: Rng, newest: int) -> int:
    return newest + int(rng.integers(min(_RECENT_CLIPS, 64 + newest)))


def _looped(rng: Rng, clip: np.ndarray, length: int) -> np.ndarray:
    if len(clip) > length:
        return clip[rng.integers(len(clip) - length) :][:length]
    return np.resize(np.roll(clip, rng.integers(len(clip))), length)
