"""Write audio a chunk at a time, atomically, in the format that the extension names."""

import io
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from keras_rvae.atomic import atomic_path
from keras_rvae.audio.read import AudioStream, StrPath

FORMATS = {
    **{name.lower(): name for name in ("WAV", "FLAC", "OGG", "MP3", "AIFF", "AU", "CAF", "W64", "RF64", "NIST")},
    **{"opus": "OGG", "oga": "OGG", "aif": "AIFF", "sph": "NIST"},
}

_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "ULAW": 16, "ALAW": 16}
# For each sample format, the nearest ones, in case the output's container lacks it.
_NEAREST = {
    "DOUBLE": ("DOUBLE", "FLOAT", "PCM_32", "PCM_24"),
    "FLOAT": ("FLOAT", "PCM_32", "PCM_24"),
    "PCM_32": ("PCM_32", "PCM_24"),
    "PCM_U8": ("PCM_U8", "PCM_S8"),
    "PCM_S8": ("PCM_S8", "PCM_U8"),
    **{name: (name,) for name in ("PCM_24", "ULAW", "ALAW", "OPUS")},
}
_WAV_LIMIT_BYTES = 2**32 - 2**16
_WRITE_SAMPLES = 16_384  # libsndfile's Vorbis encoder overflows the stack on long writes


def extension_of(path: StrPath) -> str:
    return Path(path).suffix[1:].lower()


def check_extension(extension: str) -> None:
    if extension not in FORMATS:
        raise ValueError(f"cannot write the format {extension!r}: use one of {', '.join(sorted(FORMATS))}")


def choose_encoding(extension: str, stream: AudioStream) -> tuple[str, str]:
    """libsndfile's format and subtype for `stream`, or a ValueError if the format cannot hold it."""
    check_extension(extension)
    container = FORMATS[extension]
    wanted = ("OPUS",) if extension == "opus" else _NEAREST.get(stream.subtype or "", ())
    subtype = next((name for name in wanted if soundfile.check_format(container, name)), None)
    subtype = subtype or soundfile.default_subtype(container)
    if container == "WAV" and stream.seconds * stream.rate * _frame_bytes(subtype, stream) > 0.95 * _WAV_LIMIT_BYTES:
        container = "RF64"
    try:
        with soundfile.SoundFile(io.BytesIO(), "w", stream.rate, stream.channels, subtype, format=container) as trial:
            trial.write(np.zeros((1, stream.channels)))
    except (soundfile.SoundFileError, AssertionError) as error:
        problem = f"{stream.channels} channel(s) at {stream.rate} Hz"
        raise ValueError(f"the format {extension!r} cannot hold {problem}: use wav") from error
    return container, subtype


def write_audio(path: StrPath, stream: AudioStream) -> int:
    """Write all of `stream`. Returns how many samples passed full scale and were clipped to it."""
    container, subtype = choose_encoding(extension_of(path), stream)
    clipped = 0
    with atomic_path(path) as partial:
        descriptor = os.open(partial, os.O_RDWR | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), 0o666)
        try:
            with soundfile.SoundFile(descriptor, "w", stream.rate, stream.channels, subtype, format=container) as sound:
                for samples in _short_pieces(stream):
                    encoded, count = _encoded(samples, subtype)
                    sound.write(encoded)
                    clipped += count
                    if container == "WAV" and sound.frames * _frame_bytes(subtype, stream) > _WAV_LIMIT_BYTES:
                        raise ValueError("the audio passes the 4 GiB that WAV can hold: use rf64 or flac")
        except (soundfile.SoundFileError, AssertionError) as error:  # soundfile asserts that a write was whole
            _raise_if_full(partial)
            raise OSError(f"writing failed ({error})") from error
        _raise_if_full(partial)
    return clipped


def write_mono(path: StrPath, samples: np.ndarray, rate: int) -> None:
    """One channel within full scale, at 16 bits."""
    write_audio(path, AudioStream(rate, 1, "PCM_16", len(samples) / rate, iter([samples[None]])))


def _frame_bytes(subtype: str, stream: AudioStream) -> int:
    return _BITS.get(subtype, 64 if subtype == "DOUBLE" else 32) // 8 * stream.channels


def _short_pieces(stream: AudioStream) -> Iterator[np.ndarray]:
    for chunk in stream.chunks:
        for start in range(0, chunk.shape[1], _WRITE_SAMPLES):
            yield chunk[:, start : start + _WRITE_SAMPLES].T


def _encoded(samples: np.ndarray, subtype: str) -> tuple[np.ndarray, int]:
    """What to give libsndfile, which would truncate or wrap where this rounds and saturates."""
    if subtype not in _BITS:
        high = {"DOUBLE": np.inf, "FLOAT": float(np.finfo(np.float32).max)}.get(subtype, 1.0)
        return np.clip(samples, -high, high), int(np.count_nonzero(np.abs(samples) > high))
    bits = _BITS[subtype]
    scale, width = 2.0 ** (bits - 1), max(bits, 16) if bits != 24 else 32
    steps = np.rint(samples * scale)
    bounded = np.clip(steps, -scale, scale - 1)
    return (bounded * 2.0 ** (width - bits)).astype(f"int{width}"), int(np.count_nonzero(steps != bounded))


def _raise_if_full(path: Path) -> None:
    """libsndfile keeps quiet when its last bytes do not fit. Writing a few more shows it, with the cause."""
    size = path.stat().st_size
    with open(path, "ab") as file:
        file.write(bytes(4096))
    os.truncate(path, size)
