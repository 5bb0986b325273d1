"""Read any recording by its content, a chunk at a time, with every sample at its time."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import inf
from typing import BinaryIO

import numpy as np
import soundfile

from keras_rvae.media import decode_sndfile, riff
from keras_rvae.media.decode_sndfile import Decoded
from keras_rvae.media.formats import OPUS_RATES, extension_of
from keras_rvae.media.framing import parts_of
from keras_rvae.media.framing.part import Part
from keras_rvae.media.sources import Cursor, Pipe, Source, excerpt, name_of, open_binary, read_at, size_of, spooled
from keras_rvae.media.stream import AudioStream
from keras_rvae.media.timeline import Damage, Event, NewClock, Piece, on_the_timeline, stamped_backwards, within
from keras_rvae.signal.limits import check_channels, check_rate
from keras_rvae.support.interrupts import interruptible, raise_if_interrupted
from keras_rvae.support.terminal import printable

_LARGEST_SAMPLE = 1e200


@contextmanager
def open_audio(
    source: Source, *, promptly: bool = False, raw: riff.Header | None = None, start: float = 0, end: float = inf
) -> Iterator[AudioStream]:
    """Raises OSError if `source` cannot be read, and ValueError if no audio is to be had from it.

    A pipe that is not WAV goes through a temporary file, where damage and tags are found as in any other.
    `promptly` decodes it as it arrives instead, if its format allows that. Only the seconds from `start` to `end` are
    given, and in a file that is whole, what lies before them is not decoded.
    """
    with ExitStack() as stack:
        file = open_binary(source, stack)
        if raw:
            stream, events = decode_sndfile.decode_piped_wav(
                file if isinstance(file, Pipe) else Pipe(Cursor(file)), raw
            )
        elif not (magic := file.peek(12) if isinstance(file, Pipe) else read_at(file, 0, 12)):
            raise ValueError("the file is empty")
        elif not isinstance(file, Pipe):
            stream, events = _decode_file(file, stack, start)
        elif riff.is_wav(magic) and (header := riff.read_header(file)) and header.subtype:
            stream, events = decode_sndfile.decode_piped_wav(file, header)
        elif promptly and magic[4:8] not in (b"ftyp", b"moov", b"wide", b"mdat") and magic[:4] != b"caff":
            # Those may have their index at the end.
            stream, events = _with_ffmpeg(file, stack, None)
            events = _from_origin(stream, events)
        else:
            stream, events = _decode_file(spooled(file, stack), stack, start)
        stream.extension = extension_of(name_of(source))
        check_rate(stream.rate)
        check_channels(stream.channels)
        stream.chunks = _checked(within(on_the_timeline(events, stream), stream))
        if start or end < inf:
            stream.span, stream.seconds = (start, end), max(0, min(stream.seconds, end) - start)
        yield stream


def read_audio(source: Source) -> tuple[np.ndarray, int]:
    """A whole recording as float64 (channels, samples), and its rate. Damage gives a warning."""
    samples, rate, notice = read_with_notice(source)
    if notice:
        warnings.warn(notice, stacklevel=2)
    return samples, rate


@interruptible
def read_with_notice(source: Source) -> tuple[np.ndarray, int, str]:
    with open_audio(source) as stream:
        return np.concatenate(list(stream.chunks), axis=1), stream.rate, notice_for(source, stream.notices.message())


def notice_for(source: object, message: str) -> str:
    return message and printable(f"{name_of(source)}: {message}")


@contextmanager
def naming_the_audio(source: Source) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name_of(source)}: {error}") from error


def _decode_file(file: BinaryIO, stack: ExitStack, start: float) -> Decoded:
    """The first part that decodes says what the recording is."""
    parts, failure = parts_of(file), None
    for number, part in enumerate(parts):
        first_stack = stack.enter_context(ExitStack())
        try:
            stream, first_events = _decode_part(file, part, first_stack, start * (len(parts) == 1))
            break
        except ValueError as error:
            first_stack.close()
            failure = failure or error
            if number == len(parts) - 1:
                raise failure from None
    stream.file, stream.joined = file, any(not later.follows_damage for later in parts[1:])
    if len(parts) > 1:
        stream.seconds *= size_of(file) / sum(end - start for start, end in part.spans)

    def events() -> Iterator[Event]:
        if number or part.follows_damage:
            yield Damage("an undecodable start", part.lost_seconds or 0.0)
        yield NewClock(0.0 if number and part.follows_damage and stream.origin < 60 else stream.origin)
        with first_stack:
            yield from _ended(first_events, part)
        for later in parts[number + 1 :]:
            yield from _later_events(file, later)

    return stream, events()


def _later_events(file: BinaryIO, part: Part) -> Iterator[Event]:
    if part.follows_damage:
        yield Damage("a hole, left silent," if part.lost_seconds != 0 else "foreign bytes", part.lost_seconds or 0.0)
    with ExitStack() as stack:
        try:
            stream, events = _decode_part(file, part, stack)
        except ValueError:
            yield Damage("undecodable")
        else:
            events = stamped_backwards(events) if part.follows_damage and part.demuxer == "ogg" else events
            yield from _ended(events if part.follows_damage else _from_origin(stream, events), part)


def _from_origin(stream: AudioStream, events: Iterator[Event]) -> Iterator[Event]:
    yield NewClock(stream.origin)
    yield from events


def _ended(events: Iterator[Event], part: Part) -> Iterator[Event]:
    yield from events
    if part.cut_off:
        yield Damage("cut off")


def _decode_part(whole: BinaryIO, part: Part, stack: ExitStack, start: float = 0) -> Decoded:
    file = excerpt(whole, part.spans, stack)
    if part.demuxer is None and (decoded := decode_sndfile.decode(file, stack, start)):
        return decoded[0], _with_rescue(*decoded, file, stack)
    return _with_ffmpeg(file, stack, part.demuxer, start)


def _with_ffmpeg(file: BinaryIO | Pipe, stack: ExitStack, demuxer: str | None, start: float = 0) -> Decoded:
    from keras_rvae.media import decode_ffmpeg

    head = file.peek(64) if isinstance(file, Pipe) else read_at(file, 0, 64)
    options = {"ignore_length": "1"} if riff.is_wav(head) else {}
    stream, events = decode_ffmpeg.decode(file, stack, demuxer, start, **options)
    if riff.is_wav(head) and not isinstance(file, Pipe) and (header := riff.read_header(file)):
        events = _ended(events, Part([], cut_off=header.start + (header.length or 0) > size_of(file)))
    if head[28:36] == b"OpusHead":  # FFmpeg gives 48 kHz, and libsndfile the rate that went in
        stream.rate = next((rate for rate in OPUS_RATES if rate >= int.from_bytes(head[40:44], "little") > 0), 48_000)
    return stream, events


def _with_rescue(stream: AudioStream, events: Iterator[Event], file: BinaryIO, stack: ExitStack) -> Iterator[Event]:
    """Where libsndfile gives up, FFmpeg goes on."""
    done = 0
    try:
        for event in events:
            done += event.samples.shape[1] if isinstance(event, Piece) else 0
            yield event
        return
    except soundfile.SoundFileError:
        known_damage = stream.notices.n_damaged
    try:
        again, events = _with_ffmpeg(file, stack, None)
    except ValueError:
        yield Damage("undecodable from here on,")
        return
    again.rate, position = stream.rate, 0
    for chunk in on_the_timeline(_from_origin(again, events), again):
        yield Piece(chunk[:, max(0, done - position) :], again.rate, again.layout)
        position += chunk.shape[1]
    if known_damage == stream.notices.n_damaged:
        for seconds, what in again.notices.damage or [(done / stream.rate, "a decoding error")]:
            stream.notices.note_damage(seconds, what)


def _checked(chunks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    empty = True
    for chunk in chunks:
        raise_if_interrupted()
        if not chunk.size:
            continue
        if not np.isfinite(peak := max(chunk.max(), -chunk.min())):
            raise ValueError("the audio contains NaN or infinity")
        if peak > _LARGEST_SAMPLE:
            raise ValueError(f"the audio is corrupt: it has samples beyond {_LARGEST_SAMPLE:g}")
        empty = False
        yield chunk
    if empty:
        raise ValueError("the file is empty: it holds no samples")
