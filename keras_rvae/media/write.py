"""Write a recording a chunk at a time: to a file, which appears whole or not at all, or to a pipe."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO

import numpy as np

from keras_rvae.media import formats, layouts
from keras_rvae.media.encode_sndfile import subtype_for, write_sound
from keras_rvae.media.encode_wav import write_wav
from keras_rvae.media.native_tags import id3_tag
from keras_rvae.media.raw import RAW_FORMATS, write_raw
from keras_rvae.media.sources import can_seek, is_pipe, name_of, read_at
from keras_rvae.media.stream import AudioStream, StrPath
from keras_rvae.media.tags import Metadata, losses, metadata_of
from keras_rvae.media.verify import Track, verify
from keras_rvae.support.atomic import atomic_path
from keras_rvae.support.interrupts import interruptible
from keras_rvae.support.terminal import cause

Destination = StrPath | BinaryIO

# The others go back to their start when they are done, so a pipe gets them through a temporary file.
STREAMED = ("wav", "flac", "mp3", "opus", "mkv", "mka", "webm")


@interruptible
def write_audio(destination: Destination, stream: AudioStream, extension: str | None = None) -> None:
    extension = extension or format_of(destination)
    if extension not in RAW_FORMATS or not is_stream(destination):
        formats.check_limits(extension, stream)
    formats.check_size(extension, stream.seconds * stream.rate * stream.channels * _bytes_per_sample(stream))
    with _naming_the_output(destination, stream):
        if not isinstance(destination, str | os.PathLike):
            _write_to_stream(destination, stream, extension)
        elif is_pipe(destination):
            with open(destination, "wb") as pipe:
                _write_to_stream(pipe, stream, extension)
        else:
            with atomic_path(destination) as partial, open(partial, "r+b") as output:
                _write_and_check(output, stream, extension)


def write_mono(path: StrPath, samples: np.ndarray, rate: int) -> None:
    """One channel within full scale, at 16 bits."""
    write_audio(path, AudioStream(rate, 1, "PCM_16", len(samples) / rate, iter([samples[None]])))


def is_stream(destination: Destination) -> bool:
    return not isinstance(destination, str | os.PathLike) or is_pipe(destination)


def format_of(destination: Destination) -> str:
    """What its extension names. A stream without one gets WAV."""
    extension = formats.extension_of(destination) if isinstance(destination, str | os.PathLike) else ""
    return "wav" if extension not in formats.EXTENSIONS and is_stream(destination) else extension


@contextmanager
def _naming_the_output(destination: Destination, stream: AudioStream) -> Iterator[None]:
    """Reading goes on inside the writing, so its errors are told apart here."""
    source, of_reading = stream.chunks, []

    def chunks() -> Iterator[np.ndarray]:
        try:
            yield from source
        except OSError as error:
            of_reading.append(error)
            raise

    stream.chunks = chunks()
    try:
        yield
    except OSError as error:
        if of_reading or isinstance(error, BrokenPipeError):
            raise
        raise OSError(error.errno, f"cannot write {name_of(destination)}: {cause(error)}") from error


def _write_and_check(output: BinaryIO, stream: AudioStream, extension: str) -> None:
    """Whatever surrounded the sound and is not found again in the output gets a remark."""
    source, lengths = stream.chunks, list[int]()

    def counted() -> Iterator[np.ndarray]:
        for chunk in source:
            lengths[:] = [sum(lengths) + chunk.shape[1]]
            yield chunk

    stream.chunks = counted()
    meant = _encode(output, stream, extension, can_seek=True)
    output.flush()
    is_padded = formats.codec_for(extension, stream) is not None
    verify(output, meant or [Track.of_samples(sum(lengths), stream.rate, is_padded=is_padded)])
    with ExitStack() as stack:
        if before := metadata_of(stream.file, stack, stream):
            before.chapters *= not stream.span  # A range need not hold any.
            lost = losses(before, metadata_of(output, stack))
            stream.notices.remarks += [f"{extension} cannot hold {' or '.join(lost)}"] if lost else []


def _bytes_per_sample(stream: AudioStream) -> int:
    return formats.BITS.get(stream.subtype or "", 16) // 8


def _write_to_stream(output: BinaryIO, stream: AudioStream, extension: str) -> None:
    if extension in RAW_FORMATS:
        write_raw(output, stream, extension)
    elif extension == "wav" and _can_rewrite(output):
        _encode(output, stream, extension, can_seek=True)
    elif extension in STREAMED and not _can_rewrite(output):
        _encode(output, stream, extension, can_seek=False)
    else:
        with tempfile.TemporaryFile() as whole:
            _write_and_check(whole, stream, extension)
            whole.seek(0)
            shutil.copyfileobj(whole, output)
    output.flush()


def _can_rewrite(output: BinaryIO) -> bool:
    """It can when the shell sends standard output to a file, unless it appends."""
    with suppress(ImportError, OSError):  # Windows has no fcntl, and a file in memory no descriptor.
        import fcntl

        if fcntl.fcntl(output.fileno(), fcntl.F_GETFL) & os.O_APPEND:
            return False
    return can_seek(output)


def _encode(output: BinaryIO, stream: AudioStream, extension: str, *, can_seek: bool) -> list[Track]:
    """Returns the tracks if FFmpeg wrote them."""
    if extension in ("wav", "rf64"):
        write_wav(output, stream, rf64=extension == "rf64", can_seek=can_seek)
        return []
    meant: list[Track] = []
    with ExitStack() as stack:
        metadata = metadata_of(stream.file, stack, stream)
        if formats.SOUND_FORMATS.get(extension) == "OGG" and extension != "opus":
            _refuse_an_ogg_video(stream, stack)
        if formats.codec_for(extension, stream) == "vorbis" and metadata:
            from keras_rvae.media.mux import retag_ogg

            write_sound(plain := stack.enter_context(tempfile.TemporaryFile()), stream, extension)
            retag_ogg(output, plain, stream, metadata, can_seek=can_seek)
        elif muxer := _muxer_for(extension, stream, is_plain=can_seek and not metadata):
            meant = _write_with_ffmpeg(output, stream, muxer, metadata, extension, can_seek)
        else:
            write_sound(output, stream, extension)
        if metadata and formats.SOUND_FORMATS.get(extension) == "AIFF":
            _tag_aiff(output, id3_tag(stream, metadata))
        return meant


def _refuse_an_ogg_video(stream: AudioStream, stack: ExitStack) -> None:
    """Its name says nothing of its picture, so the user may not expect to lose that."""
    if stream.file is not None and read_at(stream.file, 0, 4) == b"OggS":
        from keras_rvae.media.decode_ffmpeg import has_picture, open_container

        if has_picture(open_container(stream.file, stack)):
            raise ValueError("it has a picture, which Ogg cannot be written with: use mkv, or wav for the sound alone")


def _muxer_for(extension: str, stream: AudioStream, *, is_plain: bool) -> str | None:
    """None where libsndfile does all that is needed."""
    if extension in formats.CONTAINERS:
        return formats.CONTAINERS[extension].muxer
    name = formats.SOUND_FORMATS[extension].lower()
    if (
        formats.codec_for(extension, stream) in ("opus", "mp3")
        or (name == "ogg" and formats.codec_for(extension, stream) == "flac")
        or (name in ("flac", "caf") and not is_plain)
    ):
        return name
    return name if name in ("flac", "caf", "aiff", "w64") and _is_beyond_libsndfile(extension, stream) else None


def _write_with_ffmpeg(
    output: BinaryIO, stream: AudioStream, muxer: str, metadata: Metadata, extension: str, can_seek: bool
) -> list[Track]:
    from keras_rvae.media.encode_ffmpeg import pcm_codec
    from keras_rvae.media.mux import write_container

    if (codec := formats.codec_for(extension, stream)) is None:
        subtype, big_endian = subtype_for(extension, stream), muxer != "w64"
        codec = pcm_codec("PCM_S8" if subtype == "PCM_U8" and big_endian else subtype, big_endian=big_endian)
        stream.chunks = formats.within_size(extension, stream.chunks, formats.BITS[subtype] // 8)
    return write_container(output, stream, muxer, codec, metadata, extension=extension, can_seek=can_seek)


def _tag_aiff(output: BinaryIO, tag: bytes) -> None:
    output.write(bytes(output.seek(0, os.SEEK_END) % 2) + b"ID3 " + len(tag).to_bytes(4) + tag + bytes(len(tag) % 2))
    length = output.tell() - 8
    output.seek(4)
    output.write(length.to_bytes(4))


def _is_beyond_libsndfile(extension: str, stream: AudioStream) -> bool:
    """libsndfile writes no layout, and counts the byte that pads an odd length of AIFF as a sample."""
    name = formats.SOUND_FORMATS[extension]
    if name == "AIFF" and formats.BITS[subtype_for(extension, stream)] * stream.channels == 8:
        return True
    usual = layouts.USUAL.get(stream.channels) if stream.channels <= 2 or name == "FLAC" else None
    return stream.layout not in (None, usual)
