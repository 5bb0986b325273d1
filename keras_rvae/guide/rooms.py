"""Rooms for the guide to learn from: impulse responses, generated and measured, split into early and late."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
import soxr

from keras_rvae.guide.synthetic.shaping import Rng, between, white

EARLY_SECONDS = 0.05  # What arrives this soon after the direct sound is heard as part of the voice, and stays.

_DIRECT_SECONDS = 0.0035
_LONGEST_SECONDS = 1.0
_CROSSOVERS = np.array([300, 1200, 4000, 9000])


def response(rng: Rng, rate: int, measured: Sequence[tuple[np.ndarray, int]]) -> np.ndarray:
    """One that starts with its direct sound, and whose early part has an energy of 1."""
    if measured and rng.random() < 0.4:
        samples = _varied(rng, rate, *measured[int(rng.integers(len(measured)))])
    else:
        samples = _generated(rng, rate)
    return samples / np.linalg.norm(samples[: round(EARLY_SECONDS * rate)])


def far_response(rng: Rng, rate: int, measured: Sequence[tuple[np.ndarray, int]]) -> np.ndarray:
    """One from across the room: the direct sound has at most as much energy as the reflections."""
    samples, n_direct = response(rng, rate, measured), round(_DIRECT_SECONDS * rate)
    direct, reflected = (np.linalg.norm(part) + 1e-9 for part in np.split(samples, [n_direct]))
    samples[:n_direct] *= min(1, reflected / direct * between(rng, 0.4, 1.0))
    return samples


def in_room(samples: np.ndarray, response: np.ndarray, n_early: int) -> np.ndarray:
    """(2, samples): the sound with all of its reverberation, and with the first `n_early` samples of it."""
    size = scipy.fft.next_fast_len(len(samples) + len(response), real=True)
    responses = scipy.fft.rfft(np.stack([response, response * (np.arange(len(response)) < n_early)]), size)
    return scipy.fft.irfft(scipy.fft.rfft(samples, size) * responses, size)[:, : len(samples)]


def trimmed(samples: np.ndarray, rate: int) -> np.ndarray:
    """A measured response from its direct sound, which need not be its loudest."""
    start = max(0, int(np.argmax(np.abs(samples) > 0.5 * np.abs(samples).max())) - rate // 1000)
    return (samples[start : start + int(_LONGEST_SECONDS * rate)] / np.abs(samples).max()).astype(np.float32)


def _varied(rng: Rng, rate: int, samples: np.ndarray, own_rate: int) -> np.ndarray:
    """The response as if the room were larger or smaller, more damped, and the talker nearer or farther."""
    samples = soxr.resample(samples, own_rate * between(rng, 0.8, 1.25), rate, "LQ")
    time = np.arange(len(samples), dtype=np.float32) / rate
    nearness = np.where(time < _DIRECT_SECONDS, np.float32(between(rng, 0.7, 5)), 1)
    return samples * np.exp(-time * between(rng, 1, 10)) * nearness


def _generated(rng: Rng, rate: int) -> np.ndarray:
    """The direct sound, reflections that grow dense, and a tail that dies at its own pace in each band."""
    seconds = between(rng, 0.2, 1.4)  # the time in which it falls by 60 dB
    time = np.arange(scipy.fft.next_fast_len(int(min(seconds, _LONGEST_SECONDS) * rate)), dtype=np.float32) / rate
    density = np.minimum(1, 0.005 + (time / between(rng, 0.01, 0.12)) ** 2)
    reflections = scipy.fft.rfft(white(rng, len(time)) * (rng.random(len(time)) < density) / np.sqrt(density))
    bands = np.searchsorted(_CROSSOVERS * between(rng, 0.7, 1.4), scipy.fft.rfftfreq(len(time), 1 / rate))
    numbers = np.arange(bands[-1] + 1)[:, None]
    damping = rng.lognormal(rng.uniform(0, 0.25) * (numbers - 1) ** 2 * np.sign(numbers - 1) / 2, 0.12)
    decays = np.exp(np.maximum(-6.9 / seconds * damping.astype(np.float32) * time, -20))
    tail = np.sum(scipy.fft.irfft(reflections * (bands == numbers), len(time)) * decays, axis=0)
    tail[: int(between(rng, 0.001, 0.015) * rate)] = 0
    # The direct sound is from 10 dB under the tail to 12 dB over it. Much of a full-band tail is under 8 kHz.
    tail *= 10 ** (rng.triangular(-12, 3, 10) / 20) / np.linalg.norm(tail)
    tail[0] = 1
    return tail
