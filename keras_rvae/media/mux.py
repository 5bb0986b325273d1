"""Put the new sound in a container with what surrounded the old: tags, covers, chapters, and a video's streams."""

import heapq
import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from typing import Any, BinaryIO

import av
import numpy as np

from keras_rvae.media import formats
from keras_rvae.media.decode_ffmpeg import is_cover, main_track, open_container, packets_of
from keras_rvae.media.encode_ffmpeg import SoundTrack
from keras_rvae.media.framing.mpeg import after_id3
from keras_rvae.media.stream import AudioStream
from keras_rvae.media.tags import Cover, Surroundings, lasting

_MP4_LIKE = ("mp4", "mov")
_COVERS_AS_STREAMS = ("mp4", "mp3", "flac")


def write_container(
    output: BinaryIO,
    stream: AudioStream,
    muxer: str,
    codec: str,
    around: Surroundings,
    *,
    extension: str,
    can_seek: bool,
) -> int:
    """Returns how many samples were clipped."""
    options = {"brand": f"{extension.upper()} "} if extension in ("m4a", "m4b") else {}
    if muxer in _MP4_LIKE:  # the length is stated in these ticks, which by default are whole milliseconds
        options["movie_timescale"] = str(stream.rate)
        if any("." in name for name in around.tags) and not around.covers:  # a phone's tags, such as com.apple.*
            options["movflags"] = "use_metadata_tags"
    if not can_seek:
        options |= {"flush_packets": "1", "page_duration": "60000", "cluster_time_limit": "60"}
    with ExitStack() as stack, _writing(output, muxer, options, extension, can_seek) as container:
        source = open_container(stream.file, stack) if stream.file and formats.holds_video(extension) else None
        sound, copies = _add_streams(container, stream, codec, source, extension)
        covers = _add_surroundings(container, muxer, around)
        container.start_encoding()
        container.mux(covers)
        copied = _copied(source, copies, stream.origin) if copies else iter(())
        for packet in heapq.merge(sound.packets(), copied, key=_time_of):
            container.mux(packet)
    return sound.quantizer.clipped


def retag_ogg(output: BinaryIO, plain: BinaryIO, around: Surroundings, *, can_seek: bool) -> None:
    """Copy an Ogg file's packets under new tags."""
    with ExitStack() as stack, _writing(output, "ogg", {}, "ogg", can_seek) as container:
        source = open_container(plain, stack)
        copy = container.add_stream_from_template(source.streams[0], opaque=True)
        _add_surroundings(container, "ogg", around)
        for packet in _copied(source, {0: copy}, 0.0):
            container.mux(packet)


def id3_tag(around: Surroundings) -> bytes:
    """For the chunk in which WAV and AIFF keep one. It is taken from the front of a moment of MP3."""
    moment = AudioStream(8000, 1, None, 0.0, iter([np.zeros((1, 1))]))
    write_container(mp3 := io.BytesIO(), moment, "mp3", "mp3", around, extension="mp3", can_seek=True)
    return mp3.getvalue()[: after_id3(mp3, 0)]


class _Sink:
    """Hides the name of a file from PyAV, and keeps the error that PyAV would turn into one of its own."""

    def __init__(self, output: BinaryIO, can_seek: bool) -> None:
        self._output, self._can_seek = output, can_seek
        self.failure: BaseException | None = None
        if can_seek:
            self.seek, self.tell = self._seek, output.tell

    def write(self, data: bytes) -> int:
        with self._keeping_the_failure():
            self._output.write(data)
            if not self._can_seek:
                self._output.flush()
        return len(data)

    def _seek(self, offset: int, whence: int = 0) -> int:
        with self._keeping_the_failure():
            return self._output.seek(offset, whence)
        return offset

    @contextmanager
    def _keeping_the_failure(self) -> Iterator[None]:
        try:
            yield
        except (OSError, KeyboardInterrupt) as error:
            self.failure = self.failure or error


class _Muxer:
    """A container that stops at the first failure to write."""

    def __init__(self, container: Any, sink: _Sink) -> None:
        self._container, self._sink = container, sink

    def __getattr__(self, name: str) -> Any:
        return getattr(self._container, name)

    def mux(self, packets: Any) -> None:
        self._container.mux(packets)
        if self._sink.failure:
            raise self._sink.failure


@contextmanager
def _writing(output: BinaryIO, muxer: str, options: dict[str, str], extension: str, can_seek: bool) -> Iterator[Any]:
    sink = _Sink(output, can_seek)
    container = av.open(sink, "w", muxer, container_options=options)
    try:
        yield _Muxer(container, sink)
        container.close()
    except av.FFmpegError as error:
        raise ValueError(f"the format {extension!r} cannot hold these streams ({error.strerror})") from error
    finally:
        with suppress(av.FFmpegError):
            container.close()
    if sink.failure:
        raise sink.failure


def _add_streams(
    container: Any, stream: AudioStream, codec: str, source: Any, extension: str
) -> tuple[SoundTrack, dict[int, Any]]:
    """The new sound in the place of the old, and for each other stream's index its copy."""
    if source is None:
        return SoundTrack(container, stream, codec), {}
    old, copies, remarks = main_track(source), {}, stream.findings.remarks
    for original in source.streams:
        if original.index == old.index:
            sound = SoundTrack(container, stream, codec)
            sound.stream.metadata.update(lasting(old.metadata) if source.format.name != "ogg" else {})
            sound.stream.disposition = old.disposition
        elif is_cover(original) or _is_rebuilt(original, source):
            continue
        elif stream.joined:
            raise ValueError("it is several videos joined end to end, whose pictures cannot be copied: write wav")
        elif (copy := _copy_of(container, original)) is not None:
            copies[original.index] = copy
        elif original.type == "video":
            raise ValueError(
                f"the format {extension!r} cannot hold its {_codec_name(original)} picture, "
                "which is never re-encoded: use the input's format, or mkv"
            )
        else:
            remarks.append(f"its {_codec_name(original)} {original.type} stream has no place in {extension}: left out")
    if any(source.streams[index].type == "audio" for index in copies):
        remarks.append("the others were copied as they are")
    return sound, copies


def _is_rebuilt(stream: Any, source: Any) -> bool:
    """The muxer makes these tracks anew, from the chapters and the time code."""
    if stream.type != "data":
        return False
    return "timecode" in stream.metadata or (stream.name == "bin_data" and bool(source.chapters()))


def _copy_of(container: Any, original: Any) -> Any:
    if original.type == "attachment" and container.format.name == "matroska":
        return container.add_attachment(original.name, original.mimetype or "application/octet-stream", original.data)
    if original.type not in ("video", "audio", "subtitle") or original.codec_context is None:
        return None
    try:
        copy = container.add_stream_from_template(original, opaque=True)
    except ValueError:
        return None
    copy.metadata.update(original.metadata)
    copy.disposition, copy.time_base = original.disposition, original.time_base
    if original.type == "video" and original.codec_context.codec.canonical_name == "hevc":
        with suppress(ValueError):  # Apple's players take no other tag
            copy.codec_context.codec_tag = "hvc1" if container.format.name in _MP4_LIKE else "\0\0\0\0"
    return copy


def _codec_name(stream: Any) -> str:
    return str(stream.codec_context.codec.canonical_name if stream.codec_context else stream.name or "unknown")


def _add_surroundings(container: Any, muxer: str, around: Surroundings) -> list[Any]:
    """Returns the covers' packets."""
    if muxer in ("ogg", "opus", "flac"):
        container.metadata.update(around.as_comments(with_covers=muxer != "flac"))
    else:
        container.metadata.update(around.tags)
        container.set_chapters(around.chapters)
    if muxer == "matroska":
        for number, cover in enumerate(around.covers):
            name = f"cover{number or ''}.{cover.mime_type.removeprefix('image/').replace('jpeg', 'jpg')}"
            container.add_attachment(name, cover.mime_type, cover.image)
    covers = [cover for cover in around.covers if cover.mime_type in ("image/jpeg", "image/png")]
    return [_cover_packet(container, cover) for cover in covers] if muxer in _COVERS_AS_STREAMS else []


def _cover_packet(container: Any, cover: Cover) -> Any:
    picture, packet = cover.stream.codec_context, av.Packet(cover.image)
    # Not from a template, which some muxers refuse as they would a video.
    stream = container.add_mux_stream(picture.codec.canonical_name, width=picture.width, height=picture.height)
    stream.metadata.update({"comment": "Cover (front)"} | cover.stream.metadata)
    stream.disposition = av.stream.Disposition.attached_pic
    packet.stream, packet.pts, packet.dts, packet.time_base, packet.is_keyframe = stream, 0, 0, Fraction(1, 1000), True
    return packet


def _copied(source: Any, copies: dict[int, Any], origin: float) -> Iterator[Any]:
    last: dict[int, int] = {}
    for packet in packets_of(source, *(source.streams[index] for index in copies)):
        if packet is None:
            continue
        index, shift = packet.stream.index, round(Fraction(origin) / packet.time_base)
        if packet.pts is None:  # as in AVI
            packet.pts = packet.dts if packet.dts is not None else last.get(index, shift - 1) + 1
        if packet.dts is not None:
            # Damage can put stamps out of order, which muxers refuse.
            last[index] = max(packet.dts, last.get(index, packet.dts - 1) + (packet.stream.type != "subtitle"))
            packet.pts, packet.dts = max(packet.pts, last[index]), last[index] - shift
        packet.pts -= shift
        packet.stream = copies[index]
        yield packet


def _time_of(packet: Any) -> float:
    return float(((packet.pts if packet.dts is None else packet.dts) or 0) * packet.time_base)
