"""Real speech, noise, and plain NumPy measures for the tests."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest
import scipy.signal
import soundfile as sf

from keras_rvae import LiveEnhancer
from keras_rvae.guide.config import GuideConfig, GuideSnapshot

DATA = Path(__file__).parent / "data"
SPEECH = DATA / "speech"
ROOT = Path(__file__).parent.parent
RATE, WIDE = 16_000, 48_000
TINY = {
    "latent_dim": 4,
    "hidden_units": 8,
    "batch_size": 10,
    "sequence_length": 10,
    "guide_share": 0.0,
}  # a tiny prior, and no guide


def sentence(name="0930"):
    return sf.read(SPEECH / f"{name}.flac")[0]


def noisy_copy(clean, snr_db=0, seed=0):
    noise = np.convolve(np.random.default_rng(seed).standard_normal(len(clean)), [1, 0.7, 0.3], "same")
    return clean + noise * clean.std() / noise.std() * 10 ** (-snr_db / 20)


def above(hertz, x, rate=RATE, order=10):
    """Along the first axis, with no delay."""
    return scipy.signal.sosfiltfilt(scipy.signal.butter(order, hertz, "high", fs=rate, output="sos"), x, axis=0)


def sdr(clean, estimate):
    target = clean * (clean @ estimate) / (clean @ clean)
    return 10 * np.log10(np.sum(target**2) / (np.sum((estimate - target) ** 2) + 1e-30))


def projection(clean, estimate):
    """The gain, in dB, that `clean` has in `estimate`."""
    return 20 * np.log10(abs(clean @ estimate) / (clean @ clean) + 1e-9)


def decibels(signal, reference):
    return 10 * np.log10(np.sum(np.abs(signal) ** 2) / np.sum(np.abs(reference) ** 2))


def streamed(x, rate=RATE, size=4000, **options):
    """Lined up with `x`, whose first axis is time."""
    stream = LiveEnhancer(rate, **options)
    chunks = [stream.process(x[at : at + size]) for at in range(0, len(x), size)]
    return np.concatenate([*chunks, stream.flush()])[stream.latency :]


def random_guide(causal=False, **config):
    every_part = {"dry_output": True, "complex_filter": not causal, "full_band": True}
    config, rng = GuideConfig(causal, **{"width": 8, "across": 8} | every_part | config), np.random.default_rng(0)
    return GuideSnapshot(config, [rng.normal(0, s[0] ** -0.5, s).astype("f4") for s in config.shapes().values()])


def write_with_ffmpeg(path, samples, rate, codec, container):
    with av.open(str(path), "w", format=container) as output:
        stream = output.add_stream(codec, rate=rate, layout="mono")
        frame = av.AudioFrame.from_ndarray(samples[None].astype(np.float32), format="flt", layout="mono")
        frame.sample_rate, frame.pts = rate, 0
        for packet in (*stream.encode(frame), *stream.encode(None)):
            output.mux(packet)


def program(*names):
    """The first of these that is installed. Without one the test is skipped, which in CI it may not be."""
    if (path := next(filter(None, map(shutil.which, names)), None)) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not on the PATH")
    return path


def run_python(*arguments, **options):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
