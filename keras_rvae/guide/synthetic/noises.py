"""Generated noise of many kinds, broad enough that a guide which knows only these can face real noise."""

import numpy as np

from keras_rvae.guide.synthetic.shaping import (
    LENGTH,
    TIME,
    Rng,
    Speech,
    add_at,
    between,
    coloured,
    convolved,
    low_passed,
    room,
    timbre,
    tone,
    uneven_cycles,
    unit,
    wander,
    white,
)
from keras_rvae.signal.stft import RATE, analyze, synthesize


def generated_noise(rng: Rng, speech: Speech) -> np.ndarray:
    """A loop with a power of 1."""
    shares = np.array(list(_SHARES.values()))
    noise = list(_SHARES)[rng.choice(len(shares), p=shares / shares.sum())](rng, speech)
    if rng.random() < 0.5:
        noise = convolved(noise, room(rng))
    return unit(noise - noise.mean())


def generated_call(rng: Rng, speech: Speech) -> np.ndarray:
    """A loop with a power of 1: crowing, wailing and honking, in notes that are held and that break."""
    calls = uneven_cycles(rng, between(rng, 0.4, 2.5), 0.3, 1)
    phase = np.minimum(1, calls % 1 / rng.uniform(0.5, 0.97))
    arch = np.maximum(np.sin(np.pi * phase), 0) ** rng.uniform(0.05, 0.5)
    notes = rng.normal(0, 0.15 * rng.random(), 8)[(phase * rng.integers(1, 7)).astype(int)]
    unsteady = between(rng, 0.002, 0.05) * wander(rng, 8) + between(rng, 0.001, 0.03) * wander(rng, 150)
    pitch = between(rng, 320, 1300) * np.exp(rng.uniform(0, 0.5) * (arch - 1) + notes + unsteady)
    sound = tone(rng, pitch, timbre(rng, 25)) * (1 + rng.random() ** 2 * wander(rng, between(rng, 60, 500)))
    sound = coloured(rng, (sound + between(rng, 0.01, 0.4) * white(rng)) * arch, 14, (-2, 6))
    return unit(convolved(sound, room(rng)) if rng.random() < 0.6 else sound)


def generated_gust(rng: Rng, speech: Speech) -> np.ndarray:
    """A loop with a power of 1: wind, a passing vehicle or a blown microphone, which has no pitch and no syllables."""
    noise = (
        _wind(rng, speech) if rng.random() < 0.3 else low_passed(white(rng), between(rng, 120, 2000), rng.uniform(1, 3))
    )
    return unit(coloured(rng, noise, 4, (0, 0)) if rng.random() < 0.6 else noise)


def mains_hum(rng: Rng, length: int) -> np.ndarray:
    """Mains hum, from a bare 50 or 60 Hz to a buzz."""
    pitch = rng.choice([50, 60]) * rng.choice([1, 1, 1, 2]) * (1 + 0.002 * wander(rng, 0.3, length))
    return tone(rng, pitch, timbre(rng, int(between(rng, 1, 150))))


def _steady(rng: Rng, speech: Speech) -> np.ndarray:
    return coloured(rng, white(rng) * np.exp(0.7 * rng.random() ** 3 * wander(rng, between(rng, 0.3, 12))))


def _rumble(rng: Rng, speech: Speech) -> np.ndarray:
    """Most of its power lies under the voice, as in a vehicle, a duct or wind on the microphone."""
    corner, order = between(rng, 8, 250), rng.uniform(1, 3.6)
    low = unit(low_passed(coloured(rng, white(rng), 6, (0, 0)), corner, order))
    gusts = np.exp(rng.random() ** 2 * wander(rng, between(rng, 0.5, 8)))
    return low * gusts + between(rng, 0.01, 0.5) * _steady(rng, speech)


def _wind(rng: Rng, speech: Speech) -> np.ndarray:
    """Gusts on the microphone, which reach higher as they grow."""
    spectra = analyze(white(rng), 64)
    frames = len(spectra)
    gusts = np.exp(rng.uniform(0.2, 0.9) * wander(rng, between(rng, 0.5, 4), LENGTH + 64)[::64][:frames, None])
    gusts *= np.exp(rng.uniform(0, 0.4) * wander(rng, 25, LENGTH + 64)[::64][:frames, None])
    hertz = np.linspace(0, RATE / 2, spectra.shape[1], dtype=np.float32)
    slope = (1 + (hertz / (between(rng, 40, 400) * gusts ** rng.random())) ** 2) ** -rng.uniform(0.7, 2)
    return synthesize(spectra * gusts * slope, LENGTH)


def _field(rng: Rng, speech: Speech) -> np.ndarray:
    """A level that wanders over time and frequency."""
    spectra = analyze(white(rng), 64)
    grid = rng.normal(0, rng.uniform(0.3, 1.6), (int(between(rng, 3, 160)), rng.integers(2, 30))).astype(np.float32)
    for size in spectra.shape:
        places = np.linspace(0, len(grid) - 1.001, size, dtype=np.float32)
        below = places.astype(int)
        grid = (grid[below] + (places % 1)[:, None] * (grid[below + 1] - grid[below])).T
    return coloured(rng, synthesize(spectra * np.exp(grid), LENGTH))


def _impacts(rng: Rng, speech: Speech) -> np.ndarray:
    """Clicks, knocks and ringing objects, at random or in rhythm."""
    noise, per_second = np.zeros(LENGTH, np.float32), between(rng, 0.4, 9)
    for _ in range(rng.integers(1, 5)):
        time = TIME[:8192] if rng.random() < 0.85 else TIME[:32_768]
        hit = unit(coloured(rng, white(rng, len(time)), 14, (-7, 4)) * _decay(time, between(rng, 7e-4, 0.1)))
        if rng.random() < 0.6:
            lowest = between(rng, 70, 2500)
            for _ in range(rng.integers(1, 12)):
                ring = np.sin(2 * np.pi * between(rng, lowest, 7900) * time)
                hit += rng.exponential(0.6) * unit(ring * _decay(time, between(rng, 0.01, 0.45) * float(time[-1])))
        gaps = rng.exponential(1 / per_second, 80) if rng.random() < 0.7 else np.full(80, 1 / per_second)
        starts = ((np.cumsum(gaps) - gaps[0]) * RATE).astype(int)
        hit, shift = unit(hit) * np.minimum(1, time[::-1] * 20), rng.integers(LENGTH)
        for start in starts[starts < LENGTH]:
            add_at(noise, (start + shift) % LENGTH, hit * rng.lognormal(0, 0.5))
    return noise


def _friction(rng: Rng, speech: Speech) -> np.ndarray:
    """Strokes of rustling, scraping or hissing, which a consonant could be taken for."""
    strokes = np.maximum(wander(rng, between(rng, 2, 25)) + rng.uniform(-0.8, 0.6), 0.01) ** rng.uniform(0.5, 2)
    grain = np.exp(1.3 * rng.random() * wander(rng, between(rng, 40, 1500)))
    return coloured(rng, white(rng) * strokes * grain, 12, (-3, 5))


def _drone(rng: Rng, speech: Speech) -> np.ndarray:
    """Motors, hum and whistles."""
    pitch = between(rng, 20, 1400 if rng.random() < 0.85 else 6000)
    hum = tone(rng, pitch * np.exp(0.25 * rng.random() ** 4 * wander(rng, 0.7)), timbre(rng, rng.integers(3, 120)))
    beat = 1 + rng.random() ** 2 * np.sin(2 * np.pi * between(rng, 1, 60) * TIME)
    return coloured(rng, hum + 2 * rng.random() ** 2 * beat * coloured(rng, white(rng), 3), 10, (-4, 2))


def _notes(rng: Rng, speech: Speech) -> np.ndarray:
    """Struck and held tones on a scale, alone or in chords."""
    noise, beat, key = np.zeros(LENGTH, np.float32), between(rng, 0.1, 0.7), between(rng, 45, 90)
    for _ in range(rng.integers(1, 4)):
        root, amplitudes = key * 2.0 ** rng.integers(0, 5), timbre(rng, rng.integers(2, 25))
        fade, attack, step = between(rng, 0.08, 5), between(rng, 0.002, 0.06), beat * rng.integers(1, 4)
        voices, gain = rng.choice([1, 1, 2, 3]), rng.lognormal(0, 0.4)
        for start in np.arange(0, LENGTH, int(step * RATE)):
            time = TIME[: int(RATE * step * rng.uniform(0.5, 1.8))]
            envelope = gain * _decay(time, fade) * np.minimum(1, np.minimum(time / attack, time[::-1] / 0.02))
            for semitones in rng.integers(0, 15, voices * (rng.random() < 0.85 or not start)):
                add_at(noise, start, envelope * tone(rng, np.full(len(time), root * 2 ** (semitones / 12)), amplitudes))
    if rng.random() < 0.3:
        noise = unit(noise) + rng.random() * unit(_impacts(rng, speech))
    return coloured(rng, noise, 5, (-3, 1))


def _calls(rng: Rng, speech: Speech) -> np.ndarray:
    """Twitters, sirens and beeps. Where a soprano could sing them they glide slowly, or it would be her vibrato."""
    centre = between(rng, 800, 5500)
    glide = 0.25 * rng.random() * wander(rng, between(rng, 0.7, 45 if centre > 1600 else 1.5))
    pitch = np.minimum(centre * np.exp(glide), 7800)
    gate = np.clip(wander(rng, between(rng, 0.8, 16)) * between(rng, 2, 20) + rng.normal(), 1e-3, 1)
    blend = np.clip(0.5 + wander(rng, 3), 0, 1)
    sound = blend * tone(rng, pitch, timbre(rng, 20)) + (1 - blend) * tone(rng, pitch, timbre(rng, 20))
    roughness = 1 + rng.random() ** 2 * wander(rng, between(rng, 60, 700))
    return coloured(rng, sound * gate * roughness, 8, (-3, 3))


def _chirps(rng: Rng, speech: Speech) -> np.ndarray:
    """A songbird's quick sweeps, which are higher than a shriek."""
    sweeps = uneven_cycles(rng, between(rng, 2, 14), 0.3, 2)
    phase = np.minimum(1, sweeps % 1 / rng.uniform(0.4, 0.95))
    contour = rng.normal(0, 0.3) * (phase - 0.5) + rng.normal(0, 0.12) * np.sin(np.pi * phase)
    steps = rng.normal(0, 0.15 * rng.random(), int(sweeps[-1]) + 1)[sweeps.astype(int)]
    pitch = np.minimum(between(rng, 2200, 6000) * np.exp(contour + steps), 7800)
    phrases = np.clip(4 * wander(rng, 1) + 3, 0.01, 1)
    return tone(rng, pitch, between(rng, 0.003, 0.3) ** np.arange(3)) * np.sin(np.pi * phase) * phrases


def _crackle(rng: Rng, speech: Speech) -> np.ndarray:
    density = between(rng, 5e-4, 0.05) * np.exp(rng.uniform(0, 1.5) * wander(rng, between(rng, 0.5, 10)))
    sparks = (rng.random(LENGTH, np.float32) < density) * white(rng) ** 3
    return coloured(rng, sparks + 1e-3 * white(rng), 12, (-5, 3))


def _bubbles(rng: Rng, speech: Speech) -> np.ndarray:
    """Short rising tones, as of a liquid."""
    noise, lowest = np.zeros(LENGTH, np.float32), between(rng, 200, 1500)
    for start in rng.integers(LENGTH, size=int(between(rng, 10, 400))):
        pitch = between(rng, lowest, 6000)
        life = rng.uniform(4, 25) / pitch
        time = TIME[: int(5 * life * RATE)]
        ring = np.sin(2 * np.pi * pitch * time * (1 + 0.02 * time / life)) * np.exp(-time / life)
        add_at(noise, start, rng.lognormal(0, 0.8) * ring)
    return unit(noise) + rng.random() * _field(rng, speech)


def _babble(rng: Rng, speech: Speech) -> np.ndarray:
    """A murmur of distant voices."""
    voices = sum(unit(speech(LENGTH)) * rng.lognormal(0, 0.35) for _ in range(int(between(rng, 4, 24))))
    response = room(rng)
    response[0] = 0.7 * rng.random() * np.linalg.norm(response[1:])
    noise = coloured(rng, convolved(np.asarray(voices), response), 4, (-2.5, 1))
    return noise + between(rng, 0.05, 0.8) * unit(_impacts(rng, speech)) if rng.random() < 0.4 else noise


def _decay(time: np.ndarray, seconds: float) -> np.ndarray:
    return np.exp(np.maximum(-time / seconds, -25))  # Denormal numbers are slow.


_SHARES = {
    _steady: 3.0,
    _rumble: 1.6,
    _wind: 2.0,
    _field: 2.5,
    _impacts: 4.0,
    _friction: 1.5,
    _drone: 1.7,
    _notes: 1.7,
    _calls: 1.7,
    _chirps: 0.8,
    _crackle: 1.0,
    _bubbles: 0.6,
    _babble: 6.5,
}
