"""Rooms by the image method (Allen and Berkley, 1979), which is not how the guide's training makes them."""

import functools
import itertools

import numpy as np
import scipy.signal
import soxr

from tests.helpers import RATE, above, noisy_copy, sentence

_SIZE, _CENTRE = np.array([6.1, 4.7, 2.9]), np.array([3.2, 2.2, 1.2])
_PLACES = ((1.1, 0.9, 0.3), (-1.3, 0.8, 0.4), (0.2, -1.6, 0.1), (-2.1, -1.2, 0.8))
_OVERSAMPLING = 8


@functools.cache
def response(place, n_microphones=1, seconds=0.6):
    """(samples, microphones), for a ring of 14 cm. `seconds` is the time to fall by 60 dB, by Sabine."""
    area, reach = 2 * np.sum(_SIZE * np.roll(_SIZE, 1)), 343 * seconds * 0.7
    reflection, source = np.exp(-0.0805 * _SIZE.prod() / area / seconds), _CENTRE + _PLACES[place]
    cells = np.array(list(itertools.product(*(range(-n, n + 1) for n in (reach / _SIZE).astype(int)))))
    images = np.where(cells % 2, (cells + 1) * _SIZE - source, cells * _SIZE + source)
    images += np.random.default_rng(place).uniform(-0.08, 0.08, images.shape) * cells.any(axis=1, keepdims=True)
    gains, length = (-reflection) ** np.abs(cells).sum(axis=1), int(reach / 343 * RATE * _OVERSAMPLING)
    angles, rows = 2 * np.pi * np.arange(n_microphones) / n_microphones, []
    for microphone in _CENTRE + 0.07 * np.c_[np.cos(angles), np.sin(angles), 0 * angles]:
        metres = np.linalg.norm(images - microphone, axis=1)
        rows.append(np.bincount((metres / 343 * RATE * _OVERSAMPLING).astype(int), gains / metres)[:length])
    return soxr.resample(np.stack(rows, axis=1), _OVERSAMPLING, 1) * _OVERSAMPLING


def heard(sound, response):
    return scipy.signal.fftconvolve(sound[:, None], response, axes=0)[: len(sound)]


def early(response):
    return response[: np.abs(response[:, 0]).argmax() + RATE // 20]


def talk(*names):
    """Sentences one after the other, without the rumble that they were recorded with."""
    return above(80, np.concatenate([sentence(name) for name in names or ("0890", "0930")]), order=4)


def scene(voices, n_microphones, seconds, snr_db):
    """Each voice at its own place, and noise from two more. Gives the speech with its early echo, and the recording."""
    responses = [response(place, n_microphones, seconds) for place in range(4)]
    image, speech = (sum(map(heard, voices, map(part, responses))) for part in (np.asarray, early))
    noise = sum(heard(noisy_copy(voices[0], seed=place) - voices[0], responses[place]) for place in (2, 3))
    noise = noise / noise.std() + 0.05 * np.random.default_rng(0).standard_normal(noise.shape)
    return speech, image + noise * image.std() * 10 ** (-snr_db / 20)
