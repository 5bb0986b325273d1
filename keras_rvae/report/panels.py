"""What a page holds of the input, the speech and the rest: a picture and a sound."""

import io
from fractions import Fraction
from typing import Any, NamedTuple

import av
import numpy as np
import soundfile

from keras_rvae.report.excerpt import Excerpt
from keras_rvae.signal.stft import analyze, hop_at

_RANGE_DB = 70
_COLOURS = np.array([(0, 0, 8), (70, 20, 120), (180, 55, 120), (250, 135, 95), (252, 250, 190)])  # from faint to loud


class Panel(NamedTuple):
    name: str
    picture: bytes
    sound: bytes


def panels_of(excerpt: Excerpt, top_hertz: float) -> list[Panel]:
    sounds = {"Input": excerpt.noisy, "Speech": excerpt.speech, "Removed": excerpt.noisy - excerpt.speech}
    levels = {name: _decibels(sound, excerpt.rate, top_hertz) for name, sound in sounds.items()}
    loudest = max(levels["Input"].max(), -100)
    return [Panel(name, _jpeg(levels[name] - loudest), _wav(sound, excerpt.rate)) for name, sound in sounds.items()]


def _decibels(sound: np.ndarray, rate: int, top_hertz: float) -> np.ndarray:
    spectra = analyze(sound, hop_at(rate) // 2)
    return 20 * np.log10(np.abs(spectra[:, : round(spectra.shape[1] * top_hertz / (rate / 2))].T) + 1e-10)


def _jpeg(decibels: np.ndarray) -> bytes:
    stops = np.linspace(-_RANGE_DB, 0, len(_COLOURS))
    pixels = np.stack([np.interp(decibels[::-1], stops, channel) for channel in _COLOURS.T], axis=2).astype(np.uint8)
    encoder: Any = av.CodecContext.create("mjpeg", "w")
    encoder.height, encoder.width = pixels.shape[:2]
    encoder.pix_fmt, encoder.time_base, encoder.qmin, encoder.qmax = "yuvj420p", Fraction(1), 4, 4
    return b"".join(map(bytes, [*encoder.encode(av.VideoFrame.from_ndarray(pixels)), *encoder.encode(None)]))


def _wav(sound: np.ndarray, rate: int) -> bytes:
    """Lossless, so that what is heard is the enhancer's doing. Every switch is a seek, which in WAV is exact."""
    soundfile.write(encoded := io.BytesIO(), sound.clip(-1, 1), rate, "PCM_16", format="WAV")
    return encoded.getvalue()
