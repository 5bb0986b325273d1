"""Train the detector of music on scenes that are mixed from folders of speech, singing, music and noise."""

import argparse
from pathlib import Path

import joblib
import numpy as np
import soxr
from common import RATE, read_clip

from keras_rvae import RVAEEnhancer
from keras_rvae.guide import rooms
from keras_rvae.guide.synthetic import noises, voices
from keras_rvae.guide.synthetic.shaping import LENGTH, TIME, between, coloured, timbre, tone, unit, wander
from keras_rvae.media.folders import find_audio
from keras_rvae.music.detector import DILATIONS, forward
from keras_rvae.music.features import STEP_FRAMES, features
from keras_rvae.signal.stft import HOP, analyze, power_of

SAMPLES = 10 * RATE
WIDTH = 40
# What plays in a part of a scene, and how often.
PARTS = {"music": 0.23, "song": 0.15, "speech over music": 0.2, "speech in noise": 0.08, "noise": 0.31, "speech": 0.03}
MACHINES = [kind for kind in noises._SHARES if kind is not noises._notes]


def siren(rng: np.random.Generator) -> np.ndarray:
    """A wail, a yelp, two tones in turn, or the beeps of an alarm."""
    time, cycles = np.arange(SAMPLES) / RATE, between(rng, 0.12, 5)
    phase, kind = (time * cycles + rng.random()) % 1, rng.integers(4)
    shape = (np.sin(2 * np.pi * phase), 2 * phase - 1, np.sign(phase - 0.5), 0 * phase)[kind]
    pitch = between(rng, 350, 2000) * np.exp(
        rng.uniform(0.1, 0.45) * shape + 0.02 * rng.random() * wander(rng, 0.3, SAMPLES)
    )
    gate = np.convolve(phase < rng.uniform(0.3, 0.9), np.ones(64) / 64, "same") if kind == 3 else 1
    return tone(rng, pitch, timbre(rng, rng.integers(1, 12))) * gate


def bells(rng: np.random.Generator) -> np.ndarray:
    """Up to three, which toll each at its own pace."""
    sound = np.zeros(SAMPLES + LENGTH)
    for _ in range(rng.choice([1, 1, 2, 3])):
        ratios = np.array([0.5, 1, 1.19, 1.5, 2, 2.5, 2.67, 3, 4.1, 5.4, 6.8]) * rng.lognormal(
            0, between(rng, 0.01, 0.1), 11
        )
        hertz, lives = np.minimum(between(rng, 180, 2000) * ratios, 7800), between(rng, 0.2, 2) / ratios**0.7
        stroke = rng.lognormal(0, 0.8, 11) @ (
            np.sin(2 * np.pi * hertz[:, None] * TIME) * np.exp(-TIME / lives[:, None])
        )
        starts = np.cumsum(between(rng, 0.3, 3) * rng.lognormal(0, between(rng, 0.01, 0.2), 40)) * RATE
        for start in (starts - starts[0] * rng.random()).astype(int):
            sound[start : start + LENGTH] += (stroke * np.minimum(1, TIME[::-1] * 2))[
                : len(sound[start:])
            ] * rng.uniform(0.6, 1)
    return sound[:SAMPLES]


class Scenes:
    def __init__(self, folders: dict[str, Path]) -> None:
        self._files = {kind: find_audio(folder) for kind, folder in folders.items()}
        self._enhancer = RVAEEnhancer.instant("librispeech", music="remove")

    def example(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The features, and for each step whether music plays with nobody speaking, and whether any plays."""
        rng = np.random.default_rng(seed)
        cuts = np.sort(rng.integers(RATE, SAMPLES - RATE, rng.choice(3, p=(0.45, 0.4, 0.15))))
        music, speech, noise = self._placed(rng, self._sound(rng, "music"), 0.2), self._speech(rng), self._noise(rng)
        x, labels = noise * between(rng, 1e-4, 0.1), np.zeros((SAMPLES, 2))
        for start, end in zip([0, *cuts], [*cuts, SAMPLES], strict=True):
            part, under = rng.choice(list(PARTS), p=list(PARTS.values())), 10 ** (rng.triangular(-22, -8, 7) / 20)
            if part == "song":
                sound = music + self._singing(rng) * between(rng, 0.5, 2.5)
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
        power, kept = (power_of(analyze(part.astype(np.float32)))[:-2] for part in (x, self._enhancer.transform(x)))
        return features(power, kept), labels[:: STEP_FRAMES * HOP][: len(power) // STEP_FRAMES]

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
            if chance < 0.77:
                return unit(rng.choice([siren, bells])(rng))
            kind = rng.choice([*MACHINES, noises.generated_call])
            return unit(np.resize(kind(rng, lambda length: self._sound(rng, "speech", length)), SAMPLES))

        return self._placed(rng, layer() + (layer() * between(rng, 0.03, 1) if rng.random() < 0.5 else 0), 0.4)

    def _placed(self, rng: np.random.Generator, sound: np.ndarray, in_a_room: float) -> np.ndarray:
        if rng.random() < in_a_room:
            sound = rooms.in_room(sound, rooms.response(rng, RATE, []), 0)[0]
        return coloured(rng, sound, 5, (-1.5, 1.5))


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
    for kind in ("speech", "singing", "music", "noise"):
        parser.add_argument(kind, type=Path, help="a folder. Clips of about 20 s are quickest to read")
    parser.add_argument("-o", "--output", type=Path, required=True, help="such as music.npz")
    parser.add_argument("--scenes", type=int, default=3000)
    parser.add_argument("--epochs", type=int, default=25)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the scenes' features for the next run")
    arguments = parser.parse_args()
    scenes = Scenes({kind: getattr(arguments, kind) for kind in ("speech", "singing", "music", "noise")})
    example = joblib.Memory(arguments.cache, verbose=0).cache(Scenes.example, ignore=["self"])
    examples = joblib.Parallel(-1, "threading")(joblib.delayed(example)(scenes, n) for n in range(arguments.scenes))
    x, y = (np.array(part, np.float32) for part in zip(*examples, strict=True))
    np.savez(arguments.output, *trained(x, y, arguments.epochs))


if __name__ == "__main__":
    main()
