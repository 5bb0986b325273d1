"""Train the detector of music on scenes that are mixed from folders of speech, singing, music and noise."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import joblib
import numpy as np
import scipy.ndimage
import scipy.signal
import soxr
from common import RATE, read_clip
from music_sounds import SAMPLES, bells, drums, overdriven, riff, siren, ticks

from keras_rvae import RVAEEnhancer
from keras_rvae.guide import rooms
from keras_rvae.guide.synthetic import noises, voices
from keras_rvae.guide.synthetic.shaping import LENGTH, between, coloured, unit, wander
from keras_rvae.media.folders import find_audio
from keras_rvae.music.detector import DILATIONS, forward
from keras_rvae.music.features import STEP_FRAMES, features
from keras_rvae.signal.stft import HOP, analyze, power_of

WIDTH = 40
FOLDERS = ("speech", "singing", "music", "drums", "noise")
# What plays in a part of a scene, and how often.
PARTS = {
    "music": 0.25,
    "song": 0.15,
    "speech over music": 0.18,
    "speech in noise": 0.07,
    "singing in noise": 0.04,
    "noise": 0.29,
    "speech": 0.02,
}
MACHINES = [kind for kind in noises._SHARES if kind is not noises._notes]


class Scenes:
    def __init__(self, folders: dict[str, Path]) -> None:
        self._files = {kind: find_audio(folder) for kind, folder in folders.items()}
        self._enhancer = RVAEEnhancer.instant("librispeech", music="remove", repair=False)

    def scene(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The sound and its speech, and for each step whether music plays with nobody speaking, and at all."""
        rng = np.random.default_rng(seed)
        cuts = np.sort(rng.integers(RATE, SAMPLES - RATE, rng.choice(3, p=(0.45, 0.4, 0.15))))
        music, speech, noise = self._placed(rng, self._music(rng), 0.2), self._speech(rng), self._noise(rng)
        x, labels = noise * between(rng, 1e-4, 0.1), np.zeros((SAMPLES, 2))
        for start, end in zip([0, *cuts], [*cuts, SAMPLES], strict=True):
            part, under = rng.choice(list(PARTS), p=list(PARTS.values())), 10 ** (rng.triangular(-22, -8, 7) / 20)
            if part == "song":
                sound = music + self._singing(rng) * between(rng, 0.5, 2.5)
            elif part == "singing in noise":
                sound = self._singing(rng) + under * noise
            else:
                sound = {"music": music, "noise": noise, "speech": speech}.get(part)
                sound = speech + under * (music if "music" in part else noise) if sound is None else sound
            edges = np.minimum(
                np.arange(SAMPLES) - start + (start == 0) * RATE, end - np.arange(SAMPLES) + (end == SAMPLES) * RATE
            )
            x = x + sound * np.clip(0.5 + edges / (between(rng, 0.01, 0.5) * RATE), 0, 1) * rng.lognormal(0, 0.4)
            labels[start:end] = part in ("music", "song"), part == "song" or "music" in part
        if rng.random() < 0.15:
            x = soxr.resample(soxr.resample(x, RATE, narrow := rng.choice([8000, 11_025])), narrow, RATE)[:SAMPLES]
        return np.float32([x, self._enhancer.transform(x)]), labels[:: STEP_FRAMES * HOP].copy()

    def _music(self, rng: np.random.Generator) -> np.ndarray:
        if (chance := rng.random()) < 0.62:
            return self._sound(rng, "music")
        hits = [read_clip(path)[:RATE] for path in rng.choice(self._files["drums"], rng.integers(3, 7))]
        beat = between(rng, 0.3, 0.75)
        if chance < 0.68:
            return drums(rng, hits, beat)
        over = riff(rng, beat) if chance < 0.88 else overdriven(rng, self._sound(rng, "music"))
        if rng.random() < 0.4:
            over = over + between(rng, 0.2, 1) * self._sound(rng, "music")
        return unit(over + between(rng, 0.3, 2.5) * drums(rng, hits, beat) * (rng.random() < 0.9))

    def _sound(self, rng: np.random.Generator, kind: str, length: int = SAMPLES) -> np.ndarray:
        """Files of that kind end to end, at another speed."""
        speed, parts = between(rng, 0.8, 1.25), []
        while sum(map(len, parts)) < 1.3 * length:
            clip = read_clip(self._files[kind][rng.integers(len(self._files[kind]))])
            parts.append(unit(clip[rng.integers(max(1, len(clip) - int(1.3 * length))) :]))
        return unit(soxr.resample(np.concatenate(parts)[: int(1.3 * length)], speed, 1)[:length])

    def _speech(self, rng: np.random.Generator) -> np.ndarray:
        return self._placed(rng, self._sound(rng, "speech"), 0.25)

    def _singing(self, rng: np.random.Generator) -> np.ndarray:
        def phrase() -> np.ndarray:
            speech = self._sound(rng, "speech", LENGTH)
            kind = rng.choice([voices._sung, voices._sung, voices._stretched, None])
            return unit(
                kind(rng, speech + 1e-4 * rng.standard_normal(LENGTH)) if kind else self._sound(rng, "singing", LENGTH)
            )

        return self._placed(rng, np.concatenate([phrase() for _ in range(3)])[:SAMPLES], 0.7)

    def _noise(self, rng: np.random.Generator) -> np.ndarray:
        def layer() -> np.ndarray:
            if (chance := rng.random()) < 0.55:
                return self._sound(rng, "noise")
            if chance < 0.76:
                return unit(rng.choice([siren, siren, bells, bells, bells, ticks, ticks])(rng))
            if chance < 0.81:
                return unit(noises.mains_hum(rng, SAMPLES))
            kind = rng.choice([*MACHINES, noises.generated_call])
            return unit(np.resize(kind(rng, lambda length: self._sound(rng, "speech", length)), SAMPLES))

        return self._placed(rng, layer() + (layer() * between(rng, 0.03, 1) if rng.random() < 0.5 else 0), 0.4)

    def _placed(self, rng: np.random.Generator, sound: np.ndarray, in_a_room: float) -> np.ndarray:
        if rng.random() < in_a_room:
            sound = rooms.in_room(sound, rooms.response(rng, RATE, []), 0)[0]
        return coloured(rng, sound, 5, (-1.5, 1.5))


def examples(seed: int, sounds: np.ndarray, labels: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    power, kept = power_of(analyze(sounds))[:, :-2]
    for speech in (kept, np.maximum(kept, leak(np.random.default_rng([seed, 1]), power))):
        yield features(power, speech), labels[: len(power) // STEP_FRAMES]


def leak(rng: np.random.Generator, power: np.ndarray) -> np.ndarray:
    """The guide has learned to remove this music. Of music that is new to it, it takes some notes for a voice."""
    before = scipy.signal.lfilter([0, 1 - (memory := rng.uniform(0.85, 0.98))], [1, -memory], power, axis=0)
    around = scipy.ndimage.uniform_filter1d(power, 15, axis=1)
    new = power / (power + between(rng, 0.2, 3) * (before if rng.random() < 0.6 else around) + 1e-12)
    octaves = np.log2(np.arange(1, power.shape[1] + 1) / between(rng, 10, 90)) / rng.uniform(0.7, 3)
    times = wander(rng, between(rng, 1, 8), SAMPLES) + wander(rng, 0.2, SAMPLES) + rng.normal(0.3, 0.7)
    mask = np.exp(-(octaves**4)) * np.clip(3 * times[::HOP][: len(power), None], 0, 1) * np.minimum(1, 1.3 * new)
    return np.float32(power * mask**2)


def trained(x: np.ndarray, y: np.ndarray, epochs: int) -> list[np.ndarray]:
    from keras_rvae.backend import keras

    class Detector(keras.Model):
        def __init__(self) -> None:
            super().__init__()
            sizes = [(x.shape[2], WIDTH), *[(3 * WIDTH, WIDTH)] * len(DILATIONS), (WIDTH, y.shape[2])]
            starts = [
                ((n, m), keras.initializers.RandomNormal(0, 0.6 / n**0.5, seed)) for seed, (n, m) in enumerate(sizes)
            ]
            self.parts = [
                self.add_weight(*part) for shape, start in starts for part in ((shape, start), (shape[1:], "zeros"))
            ]
            self.dropout = keras.layers.Dropout(0.15, seed=0)

        def call(self, inputs, training=False):
            return forward(inputs, self.parts, keras.ops, lambda part: self.dropout(part, training=training))

    model, rate = Detector(), keras.optimizers.schedules.CosineDecay(4e-3, epochs * len(x) // 16)
    loss = keras.losses.BinaryCrossentropy(from_logits=True, label_smoothing=0.01)
    model.compile(keras.optimizers.AdamW(rate, weight_decay=0.1), loss)
    model.fit(x, y, batch_size=16, epochs=epochs, validation_split=0.05, verbose=2)
    return [part.numpy() for part in model.parts]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for kind in FOLDERS:
        what = "single hits" if kind == "drums" else "clips. Those of about 20 s are quickest to read"
        parser.add_argument(kind, type=Path, help=f"a folder of {what}")
    parser.add_argument("-o", "--output", type=Path, required=True, help="such as music.npz")
    parser.add_argument("--scenes", type=int, default=3000)
    parser.add_argument("--epochs", type=int, default=14)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the scenes for the next run")
    arguments = parser.parse_args()
    scenes = Scenes({kind: getattr(arguments, kind) for kind in FOLDERS})
    scene = joblib.Memory(arguments.cache, verbose=0).cache(Scenes.scene, ignore=["self"])
    pairs = [pair for seed in range(arguments.scenes) for pair in examples(seed, *scene(scenes, seed))]
    x, y = (np.array(part, np.float32) for part in zip(*pairs, strict=True))
    np.savez(arguments.output, *trained(x, y, arguments.epochs))


if __name__ == "__main__":
    main()
