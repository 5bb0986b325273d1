"""What made-up noises and voices are built from. Clips are loops of `LENGTH` samples at 16 kHz."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from keras_rvae.signal.stft import RATE

LENGTH = 65_536
TIME = np.arange(LENGTH, dtype=np.float32) / RATE

Rng = np.random.Generator
Speech = Callable[[int], np.ndarray]
"""Gives that many samples of someone's speech."""

_CYCLE = 2048


def between(rng: Rng, low: float, high: float) -> float:
    """Uniform on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def white(rng: Rng, length: int = LENGTH) -> np.ndarray:
    return rng.standard_normal(length, dtype=np.float32)


def unit(samples: np.ndarray) -> np.ndarray:
    return np.asarray(samples / (np.sqrt(np.mean(np.square(samples))) + 1e-20), np.float32)


def wander(rng: Rng, per_second: float, length: int = LENGTH) -> np.ndarray:
    """A random line of about unit size, with that many bends a second."""
    bends = max(1, round(per_second * length / RATE))
    knots = rng.standard_normal(bends + 1, dtype=np.float32)
    ramp = np.linspace(0, 1, -(-length // bends), endpoint=False, dtype=np.float32)
    return (knots[:-1, None] + np.diff(knots)[:, None] * ramp).ravel()[:length]


def colour(rng: Rng, n_bins: int, bumps_db: float, tilt_db: float, n_bumps: int) -> np.ndarray:
    """A random gain for each bin from 0 to 8 kHz. `tilt_db` is for each octave."""
    octaves = np.log2(np.linspace(20, 8020, n_bins, dtype=np.float32) / 500)
    decibels = np.interp(octaves, np.linspace(octaves[0], octaves[-1], n_bumps), rng.normal(0, bumps_db, n_bumps))
    return np.exp(0.115 * (decibels.astype(np.float32) + tilt_db * octaves))


def coloured(rng: Rng, samples: np.ndarray, depth_db: float = 10, tilts: tuple[float, float] = (-6, 2)) -> np.ndarray:
    spectrum = scipy.fft.rfft(samples.astype(np.float32))
    gain = colour(rng, len(spectrum), depth_db * rng.random(), rng.uniform(*tilts), int(rng.integers(3, 32)))
    return unit(scipy.fft.irfft(spectrum * gain, len(samples)))


def low_passed(samples: np.ndarray, corner: float, order: float) -> np.ndarray:
    """Above `corner`, in Hz, it falls by 6 dB an octave for each `order`."""
    hertz = scipy.fft.rfftfreq(len(samples), 1 / RATE).astype(np.float32)
    return scipy.fft.irfft(scipy.fft.rfft(samples) * (1 + (hertz / corner) ** 2) ** (-order / 2), len(samples))


def convolved(samples: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Around the loop."""
    spectra = (scipy.fft.rfft(part.astype(np.float32), len(samples)) for part in (samples, response))
    return scipy.fft.irfft(next(spectra) * next(spectra), len(samples))


def room(rng: Rng, wettest: float = 3.0) -> np.ndarray:
    """An impulse response: the direct sound, and a tail whose highs die first."""
    decay = np.exp(-TIME[:8192] * 6.9 / between(rng, 0.12, 1.1))
    tail = (coloured(rng, white(rng, 8192), 2, (-4, 0)) + white(rng, 8192) * decay) * decay
    tail[: rng.integers(20, 300)] = 0
    tail *= between(rng, 0.08, wettest) / np.linalg.norm(tail)
    tail[0] = 1
    return tail


def uneven_cycles(rng: Rng, per_second: float, spread: float, changes_per_second: float) -> np.ndarray:
    """For each sample, how many calls or bursts have passed. The logarithm of their pace wanders by `spread`."""
    return np.cumsum(per_second * np.exp(spread * wander(rng, changes_per_second))) / RATE


def tone(rng: Rng, pitch: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Harmonics of `pitch`, which is in Hz for each sample. Those that would pass 8 kHz are left out."""
    amplitudes = amplitudes[: max(1, int(RATE / 2 / pitch.max()))]
    turns = np.exp(2j * np.pi * rng.random(len(amplitudes)) * rng.choice([0.1, 1.0]))
    cycle = scipy.fft.irfft(np.r_[0, amplitudes * turns], 8 * _CYCLE).astype(np.float32)
    return unit(cycle)[(np.cumsum(pitch, dtype=float) * (len(cycle) / RATE)).astype(np.int64) % len(cycle)]


def timbre(rng: Rng, count: int | np.integer) -> np.ndarray:
    amplitudes = rng.lognormal(0, rng.uniform(0.2, 1.1), count) / np.arange(1, count + 1) ** rng.uniform(0, 2.2)
    amplitudes[1::2] *= rng.choice([1, 1, 1, 0.15])  # A closed pipe has odd harmonics only.
    return amplitudes


def add_at(loop: np.ndarray, start: int | np.integer, sound: np.ndarray) -> None:
    fits = min(len(sound), len(loop) - start)
    loop[start : start + fits] += sound[:fits]
    loop[: len(sound) - fits] += sound[fits:]
