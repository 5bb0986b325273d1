"""Generated sounds for the detector of music: kinds of music that free recordings lack, and noises much like music."""

import numpy as np
import scipy.signal
from common import RATE

from keras_rvae.guide.synthetic.shaping import LENGTH, TIME, between, coloured, timbre, tone, unit, wander

SAMPLES = 10 * RATE


def siren(rng: np.random.Generator) -> np.ndarray:
    """A wail, a yelp, two tones in turn, or the beeps of an alarm."""
    time, cycles = np.arange(SAMPLES) / RATE, between(rng, 0.12, 5)
    phase, kind = (time * cycles + rng.random()) % 1, rng.integers(4)
    shape = (np.sin(2 * np.pi * phase), 2 * phase - 1, np.sign(phase - 0.5), 0 * phase)[kind]
    drift = 0.02 * rng.random() * wander(rng, 0.3, SAMPLES)
    pitch = between(rng, 350, 2000) * np.exp(rng.uniform(0.1, 0.45) * shape + drift)
    gate = np.convolve(phase < rng.uniform(0.3, 0.9), np.ones(64) / 64, "same") if kind == 3 else 1
    return tone(rng, pitch, timbre(rng, rng.integers(1, 12))) * gate


def bells(rng: np.random.Generator) -> np.ndarray:
    """A toll or a peal, each bell at its own pace. Those of one tower are often tuned to a scale."""
    sound, lowest, pace = np.zeros(SAMPLES), between(rng, 150, 1500), between(rng, 0.4, 3)
    for semitones in rng.permutation([0, 2, 4, 5, 7, 9, 11, 12])[: rng.choice([1, 2, 3, 5, 8, 8])]:
        ratios = np.array([0.5, 1, 1.19, 1.5, 2, 2.5, 2.67, 3, 4.1, 5.4, 6.8])
        ratios *= rng.lognormal(0, between(rng, 0.004, 0.08), 11)
        hertz, lives = np.minimum(lowest * 2 ** (semitones / 12) * ratios, 7800), between(rng, 0.3, 3) / ratios**0.7
        partials = np.sin(2 * np.pi * hertz[:, None] * TIME) * np.exp(-TIME / lives[:, None])
        stroke = rng.lognormal(0, 0.8, 11) @ partials * np.minimum(1, TIME[::-1] * 2)
        gaps = pace * rng.lognormal(0, 0.2) * rng.lognormal(0, between(rng, 0.01, 0.2), 50)
        sound += _played(rng, stroke, np.cumsum(gaps) - LENGTH / RATE)
    return unit(sound) + between(rng, 0.003, 0.4) * unit(coloured(rng, rng.standard_normal(SAMPLES)))


def ticks(rng: np.random.Generator) -> np.ndarray:
    """A clock, a tap or a machine: one or two short sounds in strict turn."""
    sound, gap, time = np.zeros(SAMPLES), between(rng, 0.12, 1), TIME[:4096]
    rings = np.sin(2 * np.pi * between(rng, 300, 2000) * rng.uniform(1, 3.9, (6, 1)) * time)
    for turn in range(turns := rng.integers(1, 3)):
        click = coloured(rng, rng.standard_normal(len(time)) * np.exp(-time / between(rng, 0.002, 0.03)), 8, (-2, 4))
        ring = rng.exponential(size=6) @ rings * np.exp(-time / between(rng, 0.005, 0.08))
        starts = gap * (np.arange(turn, 90, turns) + turn * rng.normal(0, 0.04))
        sound += _played(rng, unit(click) + rng.random() * unit(ring), starts)
    return sound


def drums(rng: np.random.Generator, hits: list[np.ndarray], beat: float) -> np.ndarray:
    """Each hit has its own pattern of sixteenth notes, which is denser the brighter the hit is."""
    sound, n_steps, swing = np.zeros(SAMPLES), rng.choice([16, 16, 32, 12]), rng.choice([0, 0, 0, 0.25])
    steps = np.arange(int(4 * SAMPLES / RATE / beat))
    for order, hit in enumerate(sorted(hits, key=lambda hit: np.diff(hit).std() / hit.std())):
        brightness = order / (len(hits) - 1)
        chances = np.resize([1, 0.25, 0.6, 0.25], n_steps) * (0.4 + 0.7 * brightness**2) * rng.uniform(0.5, 1.3)
        plays = np.resize(rng.random(n_steps) < chances, len(steps)) ^ (rng.random(len(steps)) < 0.03)
        starts = (steps + swing * (steps % 2))[plays] * beat / 4
        sound += _played(rng, hit / np.abs(hit).max(), starts) * rng.lognormal(-brightness, 0.3)
    return unit(sound)


def riff(rng: np.random.Generator, beat: float) -> np.ndarray:
    """A low line in eighth or sixteenth notes: a bass, or power chords through an amplifier."""
    step, count = int(beat * RATE / rng.choice([1, 2, 2, 4])), rng.choice([8, 16, 32])
    notes = np.repeat(rng.choice([0, 0, 0, 1, 3, 5, 6, 7, 10, 12], count), rng.choice([1, 2, 4], count))[:count]
    pitch = between(rng, 40, 130) * 2 ** (np.resize(np.repeat(notes, step), SAMPLES) / 12)
    lives = np.resize(np.repeat(rng.choice([0.04, 0.15, 1], count), step), SAMPLES)
    envelope = np.exp(-(np.arange(SAMPLES) % step) / RATE / lives)
    if rng.random() < 0.3:
        return unit(tone(rng, pitch, timbre(rng, rng.integers(2, 30))) * envelope)
    strings = (
        tone(rng, pitch * ratio * (1 + 0.003 * wander(rng, 3, SAMPLES)), timbre(rng, 20)) for ratio in (1, 1.498, 2.003)
    )
    return overdriven(rng, (sum(strings) + 0.1 * rng.standard_normal(SAMPLES)) * envelope)


def overdriven(rng: np.random.Generator, sound: np.ndarray) -> np.ndarray:
    cabinet = scipy.signal.butter(2, (70, rng.uniform(2500, 6000)), "band", fs=RATE)
    return unit(scipy.signal.lfilter(*cabinet, np.tanh(unit(sound) * between(rng, 1.5, 30))))


def _played(rng: np.random.Generator, hit: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    sound = np.zeros(SAMPLES + 2 * len(hit))
    starts = (seconds * RATE).astype(int) + len(hit)
    for start in starts[(starts >= 0) & (starts < SAMPLES + len(hit))]:
        sound[start : start + len(hit)] += hit * rng.uniform(0.7, 1)
    return sound[len(hit) : -len(hit)]
