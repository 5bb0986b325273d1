"""Decode with libsndfile, which is quick and exact on whole files of its formats."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack
from typing import BinaryIO

import soundfile

from keras_rvae.media import layouts, riff
from keras_rvae.media.framing import flac
from keras_rvae.media.sources import BLOCK_BYTES, Pipe, blocks_of, read_at, size_of
from keras_rvae.media.stream import AudioStream, Layout
from keras_rvae.media.timeline import Damage, Event, Piece, passed_over
from keras_rvae.signal.limits import check_channels, check_rate

_CHUNK_SAMPLES = 65_536
_SHORTENED = re.compile(r"(?:SSND|data|Data Size|riff) *: (\d+) \(should be (\d+)\)")

Decoded = tuple[AudioStream, Iterator[Event]]


def decode(file: BinaryIO, stack: ExitStack, start: float) -> Decoded | None:
    """None if libsndfile cannot be trusted with the file. Its events may end in a `soundfile.SoundFileError`."""
    magic = read_at(file, 0, 12)
    header = riff.read_header(file) if riff.is_wav(magic) else None
    if header is not None and (end := riff.end_of_samples(file, header)) - header.start != header.length:
        return _misdeclared_wav(file, header, end) if header.subtype else None
    # It prints its complaints about MP3, and stops early where it must guess the length.
    if magic.startswith((b"ID3", b"\xff")) or (magic.startswith(b"fLaC") and not flac.ends_as_stated(file)):
        return None
    file.seek(0)
    try:
        # Not the file object: its callbacks would swallow a Ctrl-C and look like the end of the audio.
        sound = stack.enter_context(soundfile.SoundFile(os.dup(file.fileno())))
    except soundfile.SoundFileError:
        return None
    if sound.frames in (0, 2**63 - 1) or "MPEG" in sound.subtype:  # of unknown length, or MP3 in a WAV
        return None
    # Whoever else reads the file moves the position that libsndfile shares.
    position = [file.tell()]
    stream = AudioStream(sound.samplerate, sound.channels, sound.subtype, sound.frames / sound.samplerate, iter(()))
    stream.layout = header.layout if header else _layout(file, sound)
    if sound.format == "OGG":
        stream.codec, stream.bit_rate = sound.subtype.lower(), round(8 * size_of(file) / stream.seconds)
    stated = _stated_frames(file, sound)

    def events() -> Iterator[Event]:
        left = min(stated, sound.frames)
        if (skipped := min(int(start * stream.rate), left - 1)) > 0 and sound.seekable():
            file.seek(position[0])
            left, position[0] = left - sound.seek(skipped), file.tell()
            yield passed_over(skipped, stream.rate, stream.channels)
        while left:
            file.seek(position[0])
            chunk = sound.read(min(left, _CHUNK_SAMPLES), always_2d=True)
            position[0] = file.tell()
            if not len(chunk):
                raise soundfile.SoundFileError("it ends early")
            left -= len(chunk)
            yield Piece(chunk.T, stream.rate, stream.layout)
        shortened = any(int(real) + 1 < int(said) < 0x7FFF0000 for said, real in _SHORTENED.findall(sound.extra_info))
        if shortened or stated > sound.frames:
            yield Damage("cut off")

    return stream, events()


def decode_piped_wav(pipe: Pipe, header: riff.Header) -> Decoded:
    """Each piece is whatever has arrived."""
    left = header.length or 2**63

    def blocks() -> Iterator[bytes]:
        nonlocal left
        while left > 0 and (block := pipe.read(min(left, BLOCK_BYTES))):
            left -= len(block)
            yield block
        # Some writers declare a length that they go on to pass.
        if not left and not re.match(rb"\0?(LIST|id3 |ID3|TAG|cue |bext|iXML|smpl|JUNK|_PMX|\0*$)", pipe.peek(9)):
            yield from iter(lambda: pipe.read(BLOCK_BYTES), b"")

    def events() -> Iterator[Event]:
        yield from (Piece(chunk, header.rate, header.layout) for chunk in riff.decoded(blocks(), header))
        if header.length and left > 0:
            yield Damage("cut off")

    pipe.read_fully(header.start)
    return _wav_stream(header, header.length or 0), events()


def _misdeclared_wav(file: BinaryIO, header: riff.Header, end: int) -> Decoded:
    def events() -> Iterator[Event]:
        chunks = riff.decoded(blocks_of(file, header.start, end), header)
        yield from (Piece(chunk, header.rate, header.layout) for chunk in chunks)
        if header.length is not None:
            yield Damage("cut off" if header.start + header.length > end else "longer than it states, ending")

    return _wav_stream(header, end - header.start), events()


def _wav_stream(header: riff.Header, n_bytes: int) -> AudioStream:
    check_channels(header.channels)
    seconds = n_bytes / header.frame_bytes / check_rate(header.rate)
    return AudioStream(header.rate, header.channels, header.subtype, seconds, iter(()), header.layout)


def _stated_frames(file: BinaryIO, sound: soundfile.SoundFile) -> int:
    """libsndfile goes by the file's size, which may be short, or hold the byte that pads an odd length."""
    if sound.format == "NIST" and (found := re.search(rb"sample_count -i (\d+)", read_at(file, 0, 1024))):
        return int(found[1]) or int(sound.frames)
    if sound.format == "AIFF" and (logged := re.search(r"Frames +: (\d+)", sound.extra_info)):
        return int(logged[1]) if int(logged[1]) == sound.frames - 1 else int(sound.frames)
    return int(sound.frames)


def _layout(file: BinaryIO, sound: soundfile.SoundFile) -> Layout | None:
    if sound.channels <= 2:
        return None
    from keras_rvae.media import decode_ffmpeg

    try:
        with ExitStack() as stack:
            layout = decode_ffmpeg.layout_of(decode_ffmpeg.main_track(decode_ffmpeg.open_container(file, stack)))
    except ValueError:
        return None
    # FFmpeg would put Ogg's channels in its own order, and libsndfile leaves them.
    return layouts.VORBIS.get(sound.channels) if layout and sound.format == "OGG" else layout
