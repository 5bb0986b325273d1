"""Write a recording a chunk at a time: to a file, which appears whole or not at all, or to a pipe."""

import os
import shutil
import stat
import tempfile
from contextlib import ExitStack
from typing import BinaryIO

import numpy as np

from keras_rvae.media import formats, layouts
from keras_rvae.media.encode_sndfile import subtype_for, write_sound
from keras_rvae.media.encode_wav import write_wav
from keras_rvae.media.sources import is_pipe
from keras_rvae.media.stream import AudioStream, StrPath
from keras_rvae.media.tags import Surroundings, surroundings_of
from keras_rvae.support.atomic import atomic_path

Destination = StrPath | BinaryIO

# The others go back to their start when they are done, so a pipe gets them through a temporary file.
STREAMED = ("wav", "flac", "mp3", "opus", "mkv", "mka", "webm")


def write_audio(destination: Destination, stream: AudioStream, extension: str | None = None) -> int:
    """Write all of `stream`. Returns how many samples passed full scale and were clipped to it."""
    extension = extension or format_of(destination)
    formats.check_limits(extension, stream)
    formats.check_size(extension, stream.seconds * stream.rate * stream.channels * _bytes_per_sample(stream))
    if not isinstance(destination, str | os.PathLike):
        return _write_to_stream(destination, stream, extension)
    if is_pipe(destination):
        with open(destination, "wb") as pipe:
            return _write_to_stream(pipe, stream, extension)
    with atomic_path(destination) as partial, open(partial, "x+b") as output:
        return _encode(output, stream, extension, can_seek=True)


def write_mono(path: StrPath, samples: np.ndarray, rate: int) -> None:
    """One channel within full scale, at 16 bits."""
    write_audio(path, AudioStream(rate, 1, "PCM_16", len(samples) / rate, iter([samples[None]])))


def is_stream(destination: Destination) -> bool:
    return not isinstance(destination, str | os.PathLike) or is_pipe(destination)


def format_of(destination: Destination) -> str:
    """What its extension names. A stream without one gets WAV."""
    extension = formats.extension_of(destination) if isinstance(destination, str | os.PathLike) else ""
    return "wav" if extension not in formats.EXTENSIONS and is_stream(destination) else extension


def _bytes_per_sample(stream: AudioStream) -> int:
    return formats.BITS.get(stream.subtype or "", 16) // 8


def _write_to_stream(output: BinaryIO, stream: AudioStream, extension: str) -> int:
    if extension == "wav" and _can_rewrite(output):
        clipped = _encode(output, stream, extension, can_seek=True)
    elif extension in STREAMED and not _can_rewrite(output):
        clipped = _encode(output, stream, extension, can_seek=False)
    else:
        with tempfile.TemporaryFile() as whole:
            clipped = _encode(whole, stream, extension, can_seek=True)
            whole.seek(0)
            shutil.copyfileobj(whole, output)
    output.flush()
    return clipped


def _can_rewrite(output: BinaryIO) -> bool:
    """As when the shell sends standard output to a file, unless it appends."""
    if not getattr(output, "seekable", bool)():
        return False
    try:
        import fcntl

        appends = fcntl.fcntl(output.fileno(), fcntl.F_GETFL) & os.O_APPEND
        return stat.S_ISREG(os.fstat(output.fileno()).st_mode) and not appends
    except (ImportError, OSError):  # Windows, or memory
        return True


def _encode(output: BinaryIO, stream: AudioStream, extension: str, *, can_seek: bool) -> int:
    if extension in ("wav", "rf64"):
        return write_wav(output, stream, rf64=extension == "rf64", can_seek=can_seek)
    with ExitStack() as stack:
        around = surroundings_of(stream, stack)
        if formats.codec_for(extension, stream) == "vorbis" and around:
            from keras_rvae.media.mux import retag_ogg

            clipped = write_sound(plain := stack.enter_context(tempfile.TemporaryFile()), stream, extension)
            retag_ogg(output, plain, around, can_seek=can_seek)
        elif muxer := _muxer_for(extension, stream, is_plain=can_seek and not around):
            clipped = _write_with_ffmpeg(output, stream, muxer, around, extension, can_seek)
        else:
            clipped = write_sound(output, stream, extension)
        if around and formats.SOUND_FORMATS.get(extension) == "AIFF":
            _tag_aiff(output, around)
        return clipped


def _muxer_for(extension: str, stream: AudioStream, *, is_plain: bool) -> str | None:
    """None where libsndfile does all that is needed."""
    if extension in formats.CONTAINERS:
        return formats.CONTAINERS[extension].muxer
    name = formats.SOUND_FORMATS[extension].lower()
    if formats.codec_for(extension, stream) in ("opus", "mp3") or (name in ("flac", "caf") and not is_plain):
        return name
    return name if name in ("flac", "caf", "aiff", "w64") and _is_beyond_libsndfile(extension, stream) else None


def _write_with_ffmpeg(
    output: BinaryIO, stream: AudioStream, muxer: str, around: Surroundings, extension: str, can_seek: bool
) -> int:
    from keras_rvae.media.encode_ffmpeg import pcm_codec
    from keras_rvae.media.mux import write_container

    if (codec := formats.codec_for(extension, stream)) is None:
        subtype, big_endian = subtype_for(extension, stream), muxer != "w64"
        codec = pcm_codec("PCM_S8" if subtype == "PCM_U8" and big_endian else subtype, big_endian=big_endian)
        stream.chunks = formats.within_size(extension, stream.chunks, formats.BITS[subtype] // 8)
    return write_container(output, stream, muxer, codec, around, extension=extension, can_seek=can_seek)


def _tag_aiff(output: BinaryIO, around: Surroundings) -> None:
    from keras_rvae.media.mux import id3_tag

    tag = id3_tag(around)
    output.write(bytes(output.seek(0, os.SEEK_END) % 2) + b"ID3 " + len(tag).to_bytes(4) + tag + bytes(len(tag) % 2))
    length = output.tell() - 8
    output.seek(4)
    output.write(length.to_bytes(4))


def _is_beyond_libsndfile(extension: str, stream: AudioStream) -> bool:
    """It writes no layout, and counts the byte that pads an odd length of AIFF as a sample."""
    name = formats.SOUND_FORMATS[extension]
    if name == "AIFF" and formats.BITS[subtype_for(extension, stream)] * stream.channels == 8:
        return True
    usual = layouts.USUAL.get(stream.channels) if stream.channels <= 2 or name == "FLAC" else None
    return stream.layout not in (None, usual)
