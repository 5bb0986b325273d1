"""The paper's mixing protocol: a noise type and an SNR drawn uniformly, levels by ITU-R BS.1770."""

import math
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr

from keras_rvae.media.read import naming_the_audio, read_audio
from keras_rvae.support.extras import require

SNRS_DB = (-5, 0, 5)

_HEADROOM = 0.99
_SHORTEST_SECONDS = 0.5  # BS.1770 measures blocks of 0.4 s


class Mixture(NamedTuple):
    clean: np.ndarray
    noisy: np.ndarray
    rate: int
    noise_type: str
    noise: Path
    offset: int
    snr_db: int


def by_noise_type(names: dict[Path, Path]) -> dict[str, list[Path]]:
    """Group files by their names within the noise folder: each subfolder is a type, and so is each loose file."""
    types = defaultdict(list)
    for path, name in names.items():
        parts = name.parts
        types[parts[0] if len(parts) > 1 else path.stem].append(path)
    return dict(types)


def mix(speech_file: Path, noises: dict[str, list[Path]], rng: np.random.Generator) -> Mixture:
    """One mono mixture at the speech's rate, turned down as a whole if it would clip."""
    clean, rate = _mono(speech_file)
    noise_type = sorted(noises)[rng.integers(len(noises))]
    noise_file = noises[noise_type][rng.integers(len(noises[noise_type]))]
    snr_db = SNRS_DB[rng.integers(len(SNRS_DB))]
    with naming_the_audio(noise_file):
        noise, noise_rate = _mono(noise_file)
        noise = noise if noise_rate == rate else soxr.resample(noise, noise_rate, rate)
        offset = int(rng.integers(len(noise) - len(clean) + 1 if len(noise) >= len(clean) else len(noise)))
        noise = noise.take(np.arange(offset, offset + len(clean)), mode="wrap")
        noise_loudness = loudness(noise, rate)
    noisy = clean + noise * 10 ** ((loudness(clean, rate) - noise_loudness - snr_db) / 20)
    gain = min(1.0, _HEADROOM / max(np.abs(noisy).max(), np.abs(clean).max()))
    return Mixture(gain * clean, gain * noisy, rate, noise_type, noise_file, offset, snr_db)


def loudness(samples: np.ndarray, rate: int) -> float:
    """The loudness in LUFS, measured at full scale so that the standard's gate spares a quiet recording."""
    meter = require("pyloudnorm", "eval").Meter(rate)
    if peak := np.abs(samples).max():
        looped = np.resize(samples / peak, max(len(samples), int(_SHORTEST_SECONDS * rate)))
        if math.isfinite(level := meter.integrated_loudness(looped)):
            return float(level + 20 * math.log10(peak))
    raise ValueError("it is silent, so it has no loudness")


def _mono(path: Path) -> tuple[np.ndarray, int]:
    channels, rate = read_audio(path)
    return channels[np.argmax(channels.std(axis=1))], rate
