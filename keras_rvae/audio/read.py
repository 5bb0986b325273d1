"""Read any audio file by its content, a chunk at a time: libsndfile first, then FFmpeg."""

import errno
import os
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile

from keras_rvae.audio.limits import check_channels, check_rate
from keras_rvae.audio.samples import to_float

StrPath = str | os.PathLike[str]

_CHUNK_SAMPLES = 65_536
_LARGEST_SAMPLE = 1e200
_SUBTYPE_OF_CODEC = {
    "pcm_u8": "PCM_U8",
    "pcm_s16": "PCM_16",
    "pcm_s24": "PCM_24",
    "pcm_s32": "PCM_32",
    "pcm_f32": "FLOAT",
    "pcm_f64": "DOUBLE",
    "pcm_mulaw": "ULAW",
    "pcm_alaw": "ALAW",
}


@dataclass
class AudioStream:
    """An open recording. `chunks` yields finite float64 arrays shaped (channels, samples)."""

    rate: int
    channels: int
    subtype: str | None  # libsndfile's name for the sample format, if it has one
    seconds: float  # as the header claims: for progress bars only
    chunks: Iterator[np.ndarray]


@contextmanager
def open_audio(path: StrPath) -> Iterator[AudioStream]:
    """Open `path`. Raises OSError if it cannot be read, ValueError if it is not usable audio."""
    if Path(path).is_dir():
        raise IsADirectoryError(errno.EISDIR, "Is a folder, not an audio file", os.fspath(path))
    if Path(path).exists() and not Path(path).is_file():
        raise ValueError("not a regular file: save a pipe or a device to a file first")
    with ExitStack() as stack:
        # Opened by descriptor, so that neither decoder is misled by the name.
        file = stack.enter_context(open(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)), "rb", buffering=0))
        if not (start := file.read(12)):
            raise ValueError("the file is empty")
        wrong_length = start[8:] == b"WAVE" and _has_audio_past_declared_end(file)
        # libsndfile prints its complaints about MP3, and stops early where it must guess the length.
        is_mpeg = start.startswith((b"ID3", b"\xff"))
        stream = None if wrong_length or is_mpeg else _open_libsndfile(file, stack)
        stream = stream or _open_ffmpeg(file, stack, wrong_length)
        check_rate(stream.rate)
        check_channels(stream.channels)
        stream.chunks = _checked(stream.chunks)
        yield stream


def read_audio(path: StrPath) -> tuple[np.ndarray, int]:
    """A whole file as float64 (channels, samples), and its rate."""
    with open_audio(path) as stream:
        return np.concatenate(list(stream.chunks), axis=1), stream.rate


@contextmanager
def naming_the_audio(path: StrPath) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from error


def _checked(chunks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    empty = True
    for chunk in chunks:
        if not np.isfinite(chunk).all():
            raise ValueError("the audio contains NaN or infinity")
        if np.abs(chunk).max(initial=0.0) > _LARGEST_SAMPLE:
            raise ValueError(f"the audio is corrupt: it has samples beyond {_LARGEST_SAMPLE:g}")
        empty = False
        yield chunk
    if empty:
        raise ValueError("the file is empty: it holds no samples")


def _has_audio_past_declared_end(wav: BinaryIO) -> bool:
    """Whether what follows a WAV's data chunk is more samples, and not another chunk or a tag."""
    size, position, rf64_length = os.fstat(wav.fileno()).st_size, 12, None
    while position + 24 <= size:
        wav.seek(position)
        name, length, _, long_length = struct.unpack("<4sIQQ", wav.read(24))
        if name == b"ds64":
            rf64_length = long_length
        if name == b"data":
            length = length if rf64_length is None else rf64_length
            end = position + 8 + length
            # Not every writer pads an odd length.
            return end + 9 <= size and not any(_starts_chunk(wav, at, size) for at in (end, end + length % 2))
        position += 8 + length + length % 2
    return False


def _starts_chunk(wav: BinaryIO, position: int, size: int) -> bool:
    wav.seek(position)
    name, length = struct.unpack("<4sI", wav.read(8))
    is_tag = name.startswith((b"ID3", b"TAG", b"APET", b"LIST"))
    return is_tag or (all(32 <= letter < 127 for letter in name) and position + 8 + length <= size + 1)


def _open_libsndfile(file: BinaryIO, stack: ExitStack) -> AudioStream | None:
    file.seek(0)
    try:
        # Not the file object: its callbacks would swallow a Ctrl-C and look like the end of the audio.
        sound = stack.enter_context(soundfile.SoundFile(os.dup(file.fileno())))
    except soundfile.SoundFileError:
        return None
    if sound.frames in (0, 2**63 - 1):  # written to a pipe: the length is unknown
        return None

    def chunks() -> Iterator[np.ndarray]:
        try:
            while len(chunk := sound.read(_CHUNK_SAMPLES, always_2d=True)):
                yield chunk.T
        except soundfile.SoundFileError as error:
            raise ValueError(f"the audio is corrupt ({error})") from error

    return AudioStream(sound.samplerate, sound.channels, sound.subtype, sound.frames / sound.samplerate, chunks())


def _open_ffmpeg(file: BinaryIO, stack: ExitStack, ignore_length: bool) -> AudioStream:
    import av

    # No protocols: a playlist must not make FFmpeg open other files or addresses.
    options = {"protocol_whitelist": "none"} | ({"ignore_length": "1"} if ignore_length else {})
    file.seek(0)
    try:
        container = stack.enter_context(av.open(file, "r", container_options=options, metadata_errors="ignore"))
        if not container.streams.audio:
            raise ValueError("the file has no audio track")
        track = container.streams.audio[0]
        frames = container.decode(track)
        first = next(frames, None)
    except (av.FFmpegError, OSError) as error:
        raise ValueError("not audio in a known format, or corrupt") from error
    if first is None:
        raise ValueError("the file is empty: it holds no samples")

    def chunks() -> Iterator[np.ndarray]:
        try:
            yield _samples_of(first)
            for frame in frames:
                if (frame.sample_rate, frame.layout.nb_channels) != (first.sample_rate, first.layout.nb_channels):
                    raise ValueError("the sample rate or the number of channels changes within the file")
                yield _samples_of(frame)
        except av.FFmpegError as error:
            raise ValueError(f"the audio is corrupt ({error.strerror})") from error

    codec = track.codec_context.name
    subtype = _SUBTYPE_OF_CODEC.get(codec.removesuffix("le").removesuffix("be"))
    if codec in ("alac", "flac", "wavpack") and first.format.bits > 16:
        subtype = "PCM_24"
    seconds = (container.duration or 0) / av.time_base
    return AudioStream(first.sample_rate, first.layout.nb_channels, subtype, seconds, chunks())


def _samples_of(frame: Any) -> np.ndarray:
    samples = to_float(frame.to_ndarray())
    return samples if frame.format.is_planar else samples.reshape(-1, frame.layout.nb_channels).T
