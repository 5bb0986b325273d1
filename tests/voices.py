"""Voices and noises made in other ways than those that the guide was trained on."""

import numpy as np
import scipy.linalg
import scipy.signal

from tests.helpers import RATE

_AH = ((750, 90), (1200, 110), (2700, 150), (3600, 200))


def _sung(pitch):
    """Glottal pulses through four formants, with a little breath."""
    cycles = np.cumsum(pitch) / RATE
    sound = sum(np.cos(2 * np.pi * k * cycles) / k for k in range(1, int(7800 / pitch.max())))
    sound += 0.02 * np.random.default_rng(0).standard_normal(len(pitch))
    for centre, width in _AH:
        radius = np.exp(-np.pi * width / RATE)
        sound = scipy.signal.lfilter([1], [1, -2 * radius * np.cos(2 * np.pi * centre / RATE), radius**2], sound)
    return 0.1 * sound / sound.std() * scipy.signal.windows.tukey(len(sound), 0.05)


def held_note(hertz=260, seconds=3, depth=0.015):
    time = np.arange(seconds * RATE) / RATE
    return _sung(hertz * (1 + depth * np.sin(2 * np.pi * 5.5 * time)))


def melody():
    notes = np.repeat(330 * 2 ** (np.array([0, 2, 4, 7, 4, 9, 7, 0]) / 12), RATE // 2)
    glided = np.convolve(np.pad(notes, 500, "edge"), np.ones(1001) / 1001, "valid")
    return _sung(glided * (1 + 0.02 * np.sin(2 * np.pi * 6 * np.arange(len(notes)) / RATE)))


def soprano(hertz):
    """A note with a deep vibrato that slides into place. The first harmonic has nearly all the power."""
    time = np.arange(2 * RATE) / RATE
    sound = _sung(hertz * (1 + 0.04 * np.sin(2 * np.pi * 6 * time) - 0.1 * np.exp(-6 * time)))
    return scipy.signal.sosfilt(scipy.signal.butter(2, hertz, fs=RATE, output="sos"), sound)


def laugh():
    time = np.arange(2 * RATE) / RATE
    return _sung(330 - 50 * time + 30 * np.cos(2 * np.pi * 5 * time)) * np.maximum(np.cos(2 * np.pi * 5 * time), 0) ** 2


def scream():
    """Strained folds close sharply, so the upper harmonics are strong. With only the first, it would be a whistle."""
    time = np.arange(RATE) / RATE
    tremor = 1 + 0.02 * scipy.signal.resample(np.random.default_rng(0).standard_normal(70), RATE)
    sound = _sung((700 + 250 * np.sin(np.pi * time) ** 0.5) * tremor) * (1 + 0.4 * np.sin(2 * np.pi * 90 * time))
    return scipy.signal.lfilter([1, -1.8, 0.81], 1, sound)


def whisper(speech):
    """Noise through each frame's linear prediction."""
    sound, window, rng = np.zeros(len(speech)), np.hanning(512), np.random.default_rng(0)
    emphasised = np.diff(speech, prepend=0)
    for at in range(0, len(speech) - 512, 128):
        frame = emphasised[at : at + 512] * window
        lags = np.correlate(frame, frame, "full")[511:528] * np.r_[1.0001, np.ones(16)] + np.eye(17)[0] * 1e-12
        filtered = scipy.signal.lfilter(
            [1], np.r_[1, -scipy.linalg.solve_toeplitz(lags[:-1], lags[1:])], rng.standard_normal(512)
        )
        sound[at : at + 512] += window * filtered * frame.std() / filtered.std()
    return sound


def child(speech):
    return scipy.signal.resample_poly(speech, 2, 3)


def key_clicks(length):
    rng, clicks = np.random.default_rng(0), np.zeros(length)
    clicks[np.cumsum(rng.integers(1200, 4000, length // 4000))] = rng.uniform(0.5, 1, length // 4000)
    stroke = rng.standard_normal(400) * np.exp(-np.arange(400) / 50)
    return np.convolve(clicks, np.diff(stroke))[:length]
