"""Singing, laughter and whispers, made from read speech.

A guide that has heard only reading takes every held, high or breathy voice for noise.
"""

import numpy as np
import scipy.fft
import scipy.ndimage
import soxr

from keras_rvae.guide.synthetic.shaping import (
    LENGTH,
    TIME,
    Rng,
    Speech,
    between,
    convolved,
    room,
    tone,
    unit,
    wander,
    white,
)
from keras_rvae.signal.stft import RATE, analyze, synthesize

_HOP = 128
_FRAMES = LENGTH // _HOP + 1
_HERTZ = np.linspace(0, RATE / 2, 2 * _HOP + 1, dtype=np.float32)


def generated_voice(rng: Rng, speech: Speech) -> np.ndarray:
    """A clip with a power of 1."""
    kind = rng.choice(4, p=(0.45, 0.25, 0.15, 0.15))
    voice = (_sung, _stretched, _laughed, _whispered)[kind](rng, unit(speech(LENGTH)) + 1e-4 * white(rng))
    return unit(convolved(voice, room(rng, 1.0)) if rng.random() < 0.4 else voice)


def _sung(rng: Rng, speech: np.ndarray) -> np.ndarray:
    """The speech's vowels, drawn out on a melody."""
    envelopes, voicing = _envelopes(rng, speech)
    if rng.random() < 0.25:  # one vowel
        frames, swell = np.full(_FRAMES, _a_vowel(rng, envelopes, voicing)), np.exp(0.2 * wander(rng, 1.5))
    else:
        frames, swell = _lingering(rng, envelopes, voicing), np.exp(0.15 * wander(rng, 4))
    blur = rng.uniform(0.6, 3)
    envelopes, voicing = (scipy.ndimage.gaussian_filter1d(x[frames], blur, axis=0) for x in (envelopes, voicing))
    return swell * _vocoded(rng, envelopes, voicing, _melody(rng), between(rng, 0.005, 0.15))


def _laughed(rng: Rng, speech: np.ndarray) -> np.ndarray:
    """Breathy bursts of one vowel, on a falling pitch."""
    envelopes, voicing = _envelopes(rng, speech)
    cycles = np.cumsum(rng.uniform(3.5, 7) * np.exp(0.12 * wander(rng, 3))) / RATE
    burst = np.sin(np.pi * np.minimum(1, cycles % 1 / rng.uniform(0.4, 0.85))) ** 2
    bout = cycles / rng.integers(4, 12) % 1
    pitch = between(rng, 160, 600) * np.exp(rng.uniform(0, 0.25) * burst - 0.35 * bout + 0.04 * wander(rng, 50))
    by_frame = np.r_[burst[::_HOP], 0]
    loudness = (by_frame + between(rng, 0.02, 0.3)) * np.exp(-1.2 * np.r_[bout[::_HOP], 0])
    vowel = envelopes[_a_vowel(rng, envelopes, voicing)]
    return _vocoded(rng, loudness[:, None] * vowel, np.minimum(1, 2 * by_frame), pitch, between(rng, 0.1, 0.7))


def _whispered(rng: Rng, speech: np.ndarray) -> np.ndarray:
    envelopes, _ = _envelopes(rng, speech)
    without_lows = (1 + (between(rng, 60, 1200) / (_HERTZ + 1)) ** 2) ** -rng.uniform(0.5, 1.2)
    evened = envelopes * envelopes.mean(axis=1, keepdims=True) ** -rng.uniform(0, 0.35)
    return synthesize(analyze(white(rng), _HOP) * evened * without_lows, LENGTH)


def _stretched(rng: Rng, speech: np.ndarray) -> np.ndarray:
    """The speaker's own sound, slowed by a phase vocoder, then played higher and with vibrato."""
    spectra = analyze(speech, _HOP)
    frames = np.minimum(_lingering(rng, *_envelopes(rng, speech)), _FRAMES - 2)
    turns = np.angle(spectra[1:] * spectra[:-1].conj())[frames]
    phase = np.cumsum(turns, axis=0) - turns + np.angle(spectra[frames[0]])
    # Each bin follows its nearest peak, or the bins of one harmonic would drift apart.
    magnitude, own = np.abs(spectra[frames]), np.angle(spectra[frames])
    near = np.lib.stride_tricks.sliding_window_view(np.pad(magnitude, [(0, 0), (2, 2)]), 5, axis=1)
    peaks = np.clip(np.arange(len(_HERTZ)) + near.argmax(axis=-1) - 2, 0, len(_HERTZ) - 1)
    locked = np.take_along_axis(phase - own, peaks, axis=1) + own
    fine = soxr.resample(synthesize(magnitude * np.exp(1j * locked), LENGTH), 1, 4)
    # It is read at twice the rate, so that what rises past 8 kHz is filtered out and not folded back.
    places = np.cumsum(np.repeat(2 * between(rng, 0.9, 1.9) * np.exp(_vibrato(rng)), 2))
    return soxr.resample(np.interp(places % len(fine), np.arange(len(fine)), fine), 2, 1)


def _envelopes(rng: Rng, speech: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's magnitude without its harmonics, of a somewhat larger or smaller throat, and how voiced it is."""
    power = np.abs(analyze(speech, _HOP)) ** 2
    cepstrum = scipy.fft.irfft(np.log(scipy.ndimage.uniform_filter1d(power, 5, axis=1).clip(1e-8)))
    cepstrum[:, (kept := rng.integers(24, 44)) : -kept + 1] = 0
    bins = np.minimum(np.rint(np.arange(len(_HERTZ)) / rng.uniform(0.92, 1.25)), len(_HERTZ) - 1).astype(int)
    low_share = power[:, _HERTZ < 2000].sum(axis=1) / (power.sum(axis=1) + 1e-8)
    return np.exp(scipy.fft.rfft(cepstrum).real[:, bins] / 2), np.clip(3 * low_share - 1.5, 0, 1)


def _vowel_strength(envelopes: np.ndarray, voicing: np.ndarray) -> np.ndarray:
    strength = voicing * np.linalg.norm(envelopes, axis=1) + 1e-9
    return np.minimum(1, strength / np.quantile(strength, 0.85))


def _a_vowel(rng: Rng, envelopes: np.ndarray, voicing: np.ndarray) -> int:
    return int(rng.choice(np.flatnonzero(_vowel_strength(envelopes, voicing) >= 1)))


def _lingering(rng: Rng, envelopes: np.ndarray, voicing: np.ndarray) -> np.ndarray:
    """Frame numbers that pass through consonants and pauses at their own pace, and stay on the vowels."""
    stays = 1 + between(rng, 1.5, 14) * _vowel_strength(envelopes, voicing) ** 2
    return np.searchsorted(np.cumsum(stays), np.arange(_FRAMES)).clip(max=_FRAMES - 1)


def _melody(rng: Rng) -> np.ndarray:
    """In Hz for each sample."""
    starts = np.cumsum(rng.uniform(0.4, 1.6, 40) * between(rng, 0.25, 4))
    semitones = np.cumsum(rng.choice([-5, -3, -2, -1, 0, 1, 2, 3, 5], 41)).clip(-7, 7)
    notes = semitones[np.searchsorted(starts, TIME)] * np.log(2) / 12
    glided = scipy.ndimage.uniform_filter1d(notes, int(between(rng, 0.03, 0.2) * RATE))
    unsteady = between(rng, 1e-4, 0.012) * (wander(rng, 5) + 0.5 * wander(rng, 90))
    return between(rng, 100, 750) * np.exp(glided + _vibrato(rng) + unsteady)


def _vibrato(rng: Rng) -> np.ndarray:
    depth = between(rng, 0.002, 0.07) * (rng.random() < 0.7) * np.exp(0.3 * rng.random() * wander(rng, 1))
    return depth * np.sin(2 * np.pi * np.cumsum(rng.uniform(4, 7.5) + 0.3 * wander(rng, 2), dtype=float) / RATE)


def _vocoded(rng: Rng, envelopes: np.ndarray, voicing: np.ndarray, pitch: np.ndarray, breath: float) -> np.ndarray:
    buzz, hiss = (analyze(source, _HOP) for source in (tone(rng, pitch, np.ones(120)), white(rng)))
    airy = np.minimum(1, breath * (0.5 + _HERTZ / 2000))
    voiced = voicing[:, None] * (1 - airy)
    tilt = (1 + _HERTZ / 500) ** rng.uniform(-0.8, 0.6)
    return synthesize(((voiced * buzz * tilt + (1 - voiced) * hiss) * envelopes).astype(np.complex64), LENGTH)
