"""Ways to damage a recording, and ways to treat it that are no damage."""

import io

import av
import numpy as np
import soxr

from tests.helpers import RATE, noisy_copy
from tests.rooms import talk


def speech(rate=RATE):
    """Clean, and with faint noise."""
    clean = soxr.resample(talk("0920"), RATE, rate)
    return clean / np.abs(clean).max(), noisy_copy(clean, 35) / np.abs(clean).max()


def with_gaps(x, ms=20, rate=RATE, *, held=False):
    """Also which samples were lost."""
    packet = rate * ms // 1000
    lost = np.repeat(np.arange(len(x) // packet + 1) % 11 == 5, packet)[: len(x)]
    last_known = np.maximum.accumulate(np.where(lost, 0, np.arange(len(x))))
    return np.where(lost, x[last_known] * held, x), lost


def with_clicks(x, count, rate=RATE):
    """Each rings for a millisecond or two."""
    rng, time, y = np.random.default_rng(0), np.arange(rate // 200) / rate, x.copy()
    for at in rng.integers(rate // 10, len(x) - rate // 10, count):
        ring = np.exp(-time / rng.uniform(1e-4, 4e-4)) * np.cos(2 * np.pi * rng.uniform(500, 3500) * time)
        y[at : at + len(time)] += rng.choice([-1, 1]) * rng.uniform(0.4, 1) * ring
    return y


def coded(x, codec, rate=RATE):
    """At 64 kbit/s."""
    with av.open(file := io.BytesIO(), "w", format={"libmp3lame": "mp3", "aac": "mp4"}[codec]) as output:
        stream = output.add_stream(codec, rate=rate, layout="mono", bit_rate=64_000)
        frame = av.AudioFrame.from_ndarray(x[None].astype(np.float32), format="flt", layout="mono")
        frame.sample_rate, frame.pts = rate, 0
        output.mux([*stream.encode(frame), *stream.encode(None)])
    with av.open(io.BytesIO(file.getvalue())) as source:
        return np.concatenate([frame.to_ndarray()[0] for frame in source.decode(audio=0)])[: len(x)].astype(float)


def limited(x, ceiling):
    """By a quick limiter that looks ahead."""
    gains = np.minimum(1, ceiling / np.maximum(np.abs(x), 1e-9))
    least = np.lib.stride_tricks.sliding_window_view(np.pad(gains, 40, "edge"), 81).min(axis=1)
    return x * np.convolve(np.pad(least, 40, "edge"), np.ones(81) / 81, "valid")


def gated(x, decibels):
    frames = x[: len(x) // 160 * 160].reshape(-1, 160)
    return (frames * (frames.std(axis=1, keepdims=True) > x.std() * 10 ** (decibels / 20))).ravel()
