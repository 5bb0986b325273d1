"""Noisy, reverberant speech for the guide, mixed on the fly."""

from collections.abc import Iterator

import numpy as np

from keras_rvae.guide import augmentations as augment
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
from keras_rvae.guide.sounds import Sounds, Take
from keras_rvae.guide.synthetic.shaping import Rng, between
from keras_rvae.signal.level import REFERENCE_LEVEL
from keras_rvae.signal.stft import HOP, N_BINS, RATE, power_of
from keras_rvae.training.corpus import Segment, TrainingData

FRAMES_PER_BATCH = 1024

# Of the sequences in each batch in turn. Short ones teach it short clips, and long ones to keep its state in hand.
_LENGTHS = (128, 128, 256, 128, 128, 32, 128, 256, 128, 256, 128, 256)
_ONE_LENGTH_UNTIL = 1000  # Each length must be compiled, which a short training has no time for.
# A brief training gains more from many small steps than from a few large ones.
_BRIEF_STEPS, _BRIEF_LENGTH = 4, 64  # Four steps on sequences of 64 frames take the place of one.

# The chance of each in a sequence.
_ROOM = 0.33
_FULL_BAND = 0.6  # This applies only if its speech has that band.
_NO_SPEECH = 0.04
_CASTS = {
    "reader": 0.59,
    "gust": 0.04,  # a loud rush of noise, over the words or between them, which is no cry or whisper
    "expressive": 0.05,  # singing, laughing, crying out or whispering, throughout
    "interlude": 0.11,  # the same, amid speech
    "turn": 0.03,  # another person takes over, at another level and maybe in another room
    "overlap": 0.11,  # near voices at once, which all stay
    "behind": 0.07,  # a far talker under the near one, who is noise
}
_SECONDS = {"gust": (0.4, 3), "interlude": (0.4, 3), "turn": (1.5, 4)}  # These casts last only for a stretch.


class Mixtures:
    """Batch number n is a function of `seed` and n alone, so a resumed training sees the same data."""

    def __init__(
        self, data: TrainingData, config: GuideConfig, seed: tuple[int, int], *, warm: bool = False, brief: bool = False
    ) -> None:
        self._sounds, self._config, self._seed, self._warm = Sounds(data, seed, config.causal), config, seed, warm
        self._brief, self._split = brief, _BRIEF_STEPS if brief else 1
        self.per_epoch = self._split * batches_per_epoch(data.speech)

    def batch(self, number: int) -> dict[str, np.ndarray]:
        """The features, the noisy spectra, and the wet and the dry speech, each (sequences, frames, ...)."""
        rng, config = np.random.default_rng([*self._seed, 1, number]), self._config
        n_frames = _LENGTHS[number % len(_LENGTHS) if self._warm or number >= _ONE_LENGTH_UNTIL else 0]
        if self._brief:
            n_frames = _BRIEF_LENGTH
        if config.causal:  # A causal guide cannot know that a clip is short.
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
        low, top = (running_features if self._config.causal else block_features)(heard)
        for index, (scene, noisy) in enumerate(zip(scenes, mixtures, strict=True)):
            yield self._example(scene, noisy, Features(low[:, index], top if top is None else top[:, index]))

    def _example(self, scene: Scene, noisy: np.ndarray, features: Features) -> dict[str, np.ndarray]:
        config = self._config
        example = {"noisy": noisy, "wet": scene.speech[0]} | ({"dry": scene.speech[1]} if config.dry_output else {})
        if config.full_band:
            example = {name: _with_top_bands(spectra, noisy) for name, spectra in example.items()}
            absent = np.zeros((len(noisy), N_TOP_FEATURES, N_TOP_BANDS), np.float32)
            example["top_features"] = absent if features.top is None else features.top
        if config.complex_filter:
            example["neighbours"] = np.stack(neighbours(noisy), axis=1)
        return example | {"features": features.low}

    def _scene(self, rng: Rng, number: int, n_frames: int) -> Scene:
        # A new guide first learns what speech is, and only then what else it must leave alone.
        breadth = 1.0 if self._warm else float(np.clip(number / self._split / _ONE_LENGTH_UNTIL - 0.5, 0, 1))
        cast = str(rng.choice(list(_CASTS), p=list(_CASTS.values()))) if rng.random() < breadth else "reader"
        in_room = rng.random() < _ROOM * max(breadth, 0.2) * (0.3 if cast == "behind" else 1)
        segment = self._sounds.any_speech(rng)
        take = Take(rng, number, n_frames, self._config.full_band and segment.is_wide and rng.random() < _FULL_BAND)
        during = _stretch(rng, n_frames, between(rng, *_SECONDS[cast])) if cast in _SECONDS else np.zeros(n_frames)
        speech = self._near_voices(take, cast, segment, in_room, during)
        # A pause stays quiet: the level is that of the speech around it.
        speech /= max(power(speech[0]), 0.01 * REFERENCE_LEVEL) ** 0.5
        expressive = cast in ("expressive", "interlude")
        is_silent = cast == "reader" and rng.random() < _NO_SPEECH
        noise = self._sounds.background(take, with_calls=not (expressive or is_silent))
        noise = augment.with_electrical_noise(rng, noise, under_a_song=expressive)
        scene = Scene(speech, noise, np.ones((n_frames, 1), np.float32))
        nearly_clean = 0.3 if cast != "reader" or n_frames < 64 else 0.02 + breadth * (0.1 if in_room else 0.04)
        augment.band_limited(rng, scene)
        if is_silent:
            augment.at_snr(rng, scene, rng.uniform(0, 10))
            scene.speech *= 0
        elif rng.random() < nearly_clean:
            augment.at_snr(rng, scene, rng.uniform(25, 70))
        elif cast != "reader":
            augment.at_snr(rng, scene, rng.triangular(8 if cast == "behind" else 0, 15, 32))
        else:
            augment.at_snr(rng, scene, rng.triangular(*((-5, 10, 35) if in_room else (-11, -2, 21))))
        if cast == "behind":
            far = self._sounds.far_talker(take)
            level = power(scene.speech[0]) / max(power(far), 0.1 * REFERENCE_LEVEL)
            scene.noise += far * np.float32(level**0.5 * 10 ** (rng.uniform(-24, -15 if in_room else -8) / 20))
        elif cast == "gust":
            scene.noise += self._sounds.gust(take) * during[:, None] * 10 ** (rng.uniform(0, 18) / 20)
        if rng.random() < breadth:
            augment.with_infrasound(rng, scene)
        if n_frames >= _LENGTHS[0] and rng.random() < breadth:
            augment.with_a_step(rng, scene)
        if rng.random() < breadth:
            augment.processed(rng, scene)
        return scene

    def _near_voices(self, take: Take, cast: str, segment: Segment, in_room: bool, during: np.ndarray) -> np.ndarray:
        """(2, frames, bins): all that is to stay, with its late reverberation and without. `during` is the stretch."""
        rng, sounds = take.rng, self._sounds
        if cast == "expressive":
            return sounds.expressive_voice(take, in_room)
        if cast == "overlap":
            speech = sounds.talker(take, segment, in_room)
            for _ in range(rng.choice([1, 2], p=(0.7, 0.3))):
                other = sounds.talker(take, sounds.any_speech(rng), in_room)
                speech += other * np.float32(10 ** (rng.triangular(-7 if in_room else -13, 0, 0) / 20))
            return speech
        if cast == "interlude":
            # Whoever laughs may be farther from the microphone than the talker, and is no far talker for that.
            other = sounds.expressive_voice(take, in_room or rng.random() < 0.25, during)
        elif cast == "turn":
            other = sounds.talker(take, sounds.any_speech(rng), rng.random() < 0.5, during)
        elif cast == "gust" and rng.random() < 0.6:
            other = np.zeros(1, np.float32)
        else:
            return sounds.talker(take, segment, in_room)
        # The talker is silent meanwhile, and often for a while before and after. Or they talk on, and another laughs.
        before, after = (int(between(rng, 4, 60)) * (rng.random() < 0.5) for _ in range(2))
        silent = np.convolve(during, np.ones(before + after + 1))[before:][: take.n_frames].clip(0, 1)
        talks_on = cast == "interlude" and rng.random() < 0.1
        speech = sounds.talker(take, segment, in_room, None if talks_on else 1 - silent)
        return speech + other * np.float32(10 ** (rng.triangular(-20 if cast == "interlude" else -15, 0, 12) / 20))


def _stretch(rng: Rng, n_frames: int, seconds: float) -> np.ndarray:
    """For each frame, 1 within a random stretch of that length and 0 outside it, with soft edges."""
    length = seconds * RATE / HOP
    start = rng.uniform(-0.4 * min(length, n_frames), n_frames - 0.5 * min(length, n_frames))
    frames = np.arange(n_frames) - start
    return np.clip(np.minimum(frames / between(rng, 1, 5), (length - frames) / between(rng, 1, 10)), 0, 1)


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
