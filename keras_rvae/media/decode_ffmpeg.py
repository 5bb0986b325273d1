"""Decode a sound track with FFmpeg, past whatever it cannot decode."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import chain
from types import SimpleNamespace
from typing import Any, BinaryIO

import av
import numpy as np

from keras_rvae.media import layouts
from keras_rvae.media.sources import Cursor, Pipe, size_of
from keras_rvae.media.stream import AudioStream, Layout
from keras_rvae.media.timeline import Damage, Event, Piece, as_channels, passed_over
from keras_rvae.signal.limits import MAX_CHANNELS
from keras_rvae.signal.samples import to_float
from keras_rvae.support.interrupts import for_c_code

_SUBTYPE_OF_CODEC = {
    "pcm_u8": "PCM_U8",
    "pcm_s8": "PCM_S8",
    "pcm_s16": "PCM_16",
    "pcm_s24": "PCM_24",
    "pcm_s32": "PCM_32",
    "pcm_f32": "FLOAT",
    "pcm_f64": "DOUBLE",
    "pcm_mulaw": "ULAW",
    "pcm_alaw": "ALAW",
}
_LOSSLESS = ("alac", "flac", "wavpack")
_UNSTAMPED = ("mp3", "aac", "amr", "wav", "aiff", "au", "w64", "caf")
_STATES_ITS_LENGTH = ("mov", "matroska", "flac", "asf", "wv", "avi", "nistsphere")
_MOST_READ_ERRORS = 100
_MOST_EVENTS_BEFORE_SOUND = 200_000
_PRIMING_SECONDS = 0.2
_SETTLING_SECONDS = 1.0  # A decoder that has skipped packets is given this long before its samples count.
_AMR_SILENCE_BYTES = 7
_END = object()
_NOT_AUDIO = "not audio in a known format, or corrupt"
# PyAV 19 has no such argument, and always does this.
RAW_TAGS: dict[str, Any] = {"metadata_errors": "surrogateescape"} if int(av.__version__.split(".")[0]) < 19 else {}

# FFmpeg takes a failed read for the file's end, so each container's failures are kept here.
_failures: dict[int, list[BaseException]] = {}


def open_container(source: BinaryIO | Pipe, stack: ExitStack, demuxer: str | None = None, **options: str) -> Any:
    # No protocols: a playlist must not make FFmpeg open other files or addresses.
    options |= {"protocol_whitelist": "none"} | ({"analyzeduration": "200000"} if isinstance(source, Pipe) else {})
    reader, failures = source if isinstance(source, Pipe) else Cursor(source), list[BaseException]()
    methods = [
        (name, instead) for name, instead in (("read", b""), ("seek", -1), ("tell", -1)) if hasattr(reader, name)
    ]
    file: Any = SimpleNamespace(**{name: for_c_code(getattr(reader, name), failures, no) for name, no in methods})
    try:
        container = stack.enter_context(av.open(file, "r", demuxer, container_options=options, **RAW_TAGS))
    except (av.FFmpegError, OSError) as error:
        raise (failures[0] if failures else ValueError(_NOT_AUDIO)) from error
    _failures[id(container)] = failures
    stack.callback(_failures.pop, id(container), None)
    return container


def main_track(container: Any) -> Any:
    """The one that a player would play."""
    if not (tracks := [track for track in container.streams.audio if track.codec_context is not None]):
        raise ValueError("the file has no audio track that can be decoded")
    return next((track for track in tracks if track.disposition & av.stream.Disposition.default), tracks[0])


def sound_tracks(container: Any) -> list[Any]:
    """The main track, or all of them where a camera has given each microphone a mono track."""
    main, tracks = main_track(container), list(container.streams.audio)

    def kind_of(track: Any) -> object:
        decoder = track.codec_context
        return decoder and (decoder.name, decoder.sample_rate, decoder.layout.nb_channels, track.language)

    is_mov = container.metadata.get("major_brand", "").startswith("qt") and has_picture(container)
    is_from_a_camera = is_mov or main.codec_context.name.startswith("pcm")
    are_alike = main.codec_context.layout.nb_channels == 1 and all(kind_of(x) == kind_of(main) for x in tracks)
    return tracks if is_from_a_camera and are_alike and len(tracks) <= MAX_CHANNELS else [main]


def is_cover(stream: Any) -> bool:
    return stream.type == "video" and bool(stream.disposition & av.stream.Disposition.attached_pic)


def picture_of(container: Any) -> Any:
    return next((stream for stream in container.streams.video if not is_cover(stream)), None)


def has_picture(container: Any) -> bool:
    return picture_of(container) is not None


def packets_of(container: Any, *streams: Any) -> Iterator[Any]:
    """None stands for a stretch that could not be read."""
    for packet in chain(_demuxed(container, streams), [_END]):
        for failure in _failures.get(id(container), []):
            raise failure
        if packet is not _END:
            yield packet


def _demuxed(container: Any, streams: tuple[Any, ...]) -> Iterator[Any]:
    n_errors = 0
    while n_errors < _MOST_READ_ERRORS:
        try:
            for packet in container.demux(*streams):
                if packet.size:
                    n_errors = 0
                    yield packet
            return
        except IndexError:  # PyAV trips over a stream that appears midway, when it flushes at the end
            return
        except av.FFmpegError:
            n_errors += 1
            yield None


def layout_of(codec_or_frame: Any) -> Layout | None:
    return layouts.known(tuple(channel.name for channel in codec_or_frame.layout.channels))


def decode(
    source: BinaryIO | Pipe, stack: ExitStack, demuxer: str | None = None, start: float = 0, **options: str
) -> tuple[AudioStream, Iterator[Event]]:
    """What the track is, and its events. Most of those before `start` seconds are passed over."""
    container = open_container(source, stack, demuxer, **options)
    tracks = [main_track(container)] if isinstance(source, Pipe) else sound_tracks(container)
    stream, events = _decode_track(source, container, tracks[0], demuxer, start)
    if len(tracks) < (count := len(container.streams.audio)):
        number = list(container.streams.audio).index(tracks[0]) + 1
        stream.notices.remarks.append(f"of its {count} sound tracks, only number {number} was enhanced")
    stream.tracks = tuple(track.index for track in tracks)
    if len(tracks) == 1:
        return stream, events
    parts = [(stream, events)]
    for index in stream.tracks[1:]:
        again = open_container(source, stack, demuxer, **options)
        parts.append(_decode_track(source, again, again.streams[index], demuxer, start))
    return as_channels(parts)


def _decode_track(
    source: BinaryIO | Pipe, container: Any, track: Any, demuxer: str | None, start: float
) -> tuple[AudioStream, Iterator[Event]]:
    kind = container.format.name.split(",")[0]
    codec = track.codec_context.codec.canonical_name
    if codec == "flac":
        track.codec_context.options = {"err_detect": "crccheck+explode"}
    events, before = _events(container, track, start, stamped=kind not in _UNSTAMPED), []
    for event in events:
        before.append(event)
        if isinstance(event, Piece) or len(before) > _MOST_EVENTS_BEFORE_SOUND:
            break
    if not before or not isinstance(first := before[-1], Piece):
        raise ValueError(_NOT_AUDIO if before else "the file is empty: it holds no samples")
    stream = AudioStream(first.rate, len(first.samples), None, (container.duration or 0) / av.time_base, iter(()))
    stream.layout, stream.codec, stream.origin = first.layout, codec, _origin(container, track, first.time)
    stream.subtype = _SUBTYPE_OF_CODEC.get(codec.removesuffix("le").removesuffix("be"))
    if codec in _LOSSLESS:
        stream.subtype = "PCM_24" if track.codec_context.format.bits > 16 else "PCM_16"
    elif stream.subtype is None:
        stream.bit_rate = track.codec_context.bit_rate or _measured_bit_rate(source, demuxer)
    end = _stated_end(container, track) if kind in _STATES_ITS_LENGTH else None
    return stream, _to_the_stated_end(chain(before, events), end, kind)


def seek(container: Any, track: Any, seconds: float) -> None:
    """To a key frame before that time, if the container has an index. Otherwise it reads on from where it is."""
    if container.format.name.startswith(("mov", "matroska")):
        with suppress(av.FFmpegError):
            container.seek(int(seconds / track.time_base), stream=track)


def _events(container: Any, track: Any, start: float, *, stamped: bool) -> Iterator[Event]:
    decoder, wanted = track.codec_context, (container.start_time or 0) / av.time_base + start - _SETTLING_SECONDS
    reached, is_skipping = list[Any](), False  # The list holds the last frame.
    is_amr, is_pcm = decoder.name.startswith(("amr", "libopencore")), decoder.name.startswith(("pcm", "adpcm"))

    def pieces(packet: Any) -> list[Piece]:
        frames = [frame for frame in decoder.decode(packet) if frame.samples]
        reached[:] = frames[-1:] or reached
        times = [float(frame.pts * track.time_base) if stamped and frame.pts is not None else None for frame in frames]
        return [Piece(_samples_of(f), f.sample_rate, layout_of(f), time) for f, time in zip(frames, times, strict=True)]

    for packet in packets_of(container, track):
        if packet is None:
            yield Damage("unreadable")
            continue
        if start > 2 * _SETTLING_SECONDS and reached and None not in (packet.pts, (last := reached[0]).pts):
            if packet.pts * track.time_base < wanted:
                if not is_skipping:
                    seek(container, picture_of(container) or track, wanted)
                is_skipping = True
                continue
            if is_skipping:
                count = round((packet.pts - last.pts) * track.time_base * last.sample_rate) - last.samples
                yield passed_over(count, last.sample_rate, last.layout.nb_channels)
            start = 0
        seconds = min(float((packet.duration or 0) * track.time_base), 1.0)
        if is_amr and packet.size <= _AMR_SILENCE_BYTES:  # FFmpeg's decoder gives nothing for a pause.
            rate = decoder.sample_rate
            yield Piece(np.zeros((1, rate // 50)), rate, ("FC",))
            continue
        try:
            # In a WAV, FFmpeg calls the last packet corrupt for being short.
            if (packet.is_corrupt and container.format.name != "wav") or (
                not is_pcm and packet.size > 16 and not bytes(packet).strip(b"\0")
            ):
                yield Damage("a broken packet")
            yield from pieces(packet)
        except av.FFmpegError:
            yield Damage("undecodable, left silent,", 0.0 if stamped else seconds)
    try:
        yield from pieces(None)
    except av.FFmpegError:
        yield Damage("undecodable")


def _samples_of(frame: Any) -> np.ndarray:
    channels = frame.layout.nb_channels
    if frame.format.is_planar and channels >= 8:  # PyAV counts that many planes wrongly, and crashes
        (frame,) = av.AudioResampler(frame.format.packed).resample(frame)
    samples = to_float(frame.to_ndarray())
    return samples if frame.format.is_planar else samples.reshape(-1, channels).T


def _origin(container: Any, track: Any, first_time: float | None) -> float:
    """When playing starts: with the picture or the sound, whichever is first, but after the encoder's priming."""
    if first_time is None:
        return 0.0
    shown = [stream for stream in container.streams.video if not is_cover(stream)]
    starts = [float(s.start_time * s.time_base) for s in (track, *shown) if s.start_time is not None]
    origin = min([first_time, *starts]) if shown or container.format.name != "ogg" else first_time
    return 0.0 if -_PRIMING_SECONDS < origin < 0 else origin


def _stated_end(container: Any, track: Any) -> float | None:
    if track.duration:
        return float(((track.start_time or 0) + track.duration) * track.time_base)
    try:
        hours, minutes, seconds = map(float, track.metadata["DURATION"].split(":"))
    except (KeyError, ValueError):
        return container.duration / av.time_base if container.duration and len(container.streams) == 1 else None
    return 3600 * hours + 60 * minutes + seconds


def _to_the_stated_end(events: Iterator[Event], end: float | None, kind: str) -> Iterator[Event]:
    """MP4 states where the encoder's padding starts. Ending well before the stated end is damage."""
    reached, packet_seconds = None, 0.0
    for event in events:
        if end is not None and isinstance(event, Piece) and event.time is not None:
            reached = event.time + (seconds := event.samples.shape[1] / event.rate)
            packet_seconds = max(packet_seconds, seconds)
            if kind == "mov" and event.time < end < reached:
                event = event._replace(samples=event.samples[:, : round((end - event.time) * event.rate)])
        yield event
    if end is not None and reached is not None:
        if reached < end - {"flac": 0.001, "mov": max(0.001, 0.9 * packet_seconds), "matroska": 0.1}.get(kind, 0.5):
            yield Damage(f"cut off, {end - reached:.2f} s before its stated end,")
        elif kind == "flac" and reached > end + 0.001:
            yield Damage(f"{reached - end:.2f} s longer than it states, ending")


def _measured_bit_rate(source: BinaryIO | Pipe, demuxer: str | None) -> int | None:
    """The bit rate of the first packets, for a container that states none."""
    if isinstance(source, Pipe) or not size_of(source):
        return None
    with ExitStack() as stack:
        container = open_container(source, stack, demuxer)
        track, size, times = main_track(container), 0, list[float]()
        for packet in packets_of(container, track):
            if packet is None or packet.pts is None or len(times) > 1000:
                break
            size += packet.size
            times.append(float(packet.pts * track.time_base))
    return round(8 * size / (times[-1] - times[0])) if len(times) > 10 and times[-1] > times[0] else None
