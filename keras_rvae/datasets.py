"""The bundled sample. Its credit and licence are in ``data/README.md``."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from keras_rvae.media.read import read_audio

__all__ = ["Sample", "load_sample"]


class Sample(NamedTuple):
    noisy: np.ndarray
    clean: np.ndarray
    sample_rate: int


def load_sample(*, snr_db: float = 5.0, random_state: int | None = 0) -> Sample:
    """Seven seconds of read English at 16 kHz, as float32, clean and in a synthetic noise that swells and fades."""
    (clean,), rate = read_audio(Path(__file__).parent / "data" / "sample.flac")
    spectrum = np.fft.rfft(np.random.default_rng(random_state).standard_normal(len(clean)))
    pinkish = np.fft.irfft(spectrum / np.sqrt(1 + np.fft.rfftfreq(len(clean), 1 / rate) / 200), len(clean))
    noise = pinkish * (1 + 0.3 * np.sin(2 * np.pi * 0.4 * np.arange(len(clean)) / rate))
    noise *= clean.std() / noise.std() * 10 ** (-snr_db / 20)
    return Sample((clean + noise).astype(np.float32), clean.astype(np.float32), rate)
