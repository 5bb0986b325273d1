"""Put the new sound in a container with what surrounded the old: tags, covers, chapters, and a video's streams."""

import heapq
import io
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from types import SimpleNamespace
from typing import Any, BinaryIO

import av

from keras_rvae.media import formats, native_tags
from keras_rvae.media.decode_ffmpeg import RAW_TAGS, has_picture, open_container, sound_tracks
from keras_rvae.media.encode_ffmpeg import SoundTrack, encoded, per_track
from keras_rvae.media.framing.mpeg import after_id3
from keras_rvae.media.mp4.movie import Movie, foreign_parts, starts_fast
from keras_rvae.media.remux import add_streams, copied_packets
from keras_rvae.media.sources import spooled
from keras_rvae.media.stream import AudioStream
from keras_rvae.media.tags import Cover, Metadata
from keras_rvae.media.verify import Track, is_checked, tracks_in
from keras_rvae.support.interrupts import for_c_code

_COVERS_AS_STREAMS = ("mp4", "mp3", "flac")
_WITH_COMMENTS = ("ogg", "opus", "flac")
# In a pipe, these muxers would hold back seconds of sound.
_PROMPTLY = {muxer: {"page_duration": "60000"} for muxer in ("ogg", "opus")}
_PROMPTLY |= {muxer: {"cluster_time_limit": "60"} for muxer in ("matroska", "webm")}


def write_container(
    output: BinaryIO,
    stream: AudioStream,
    muxer: str,
    codec: str,
    metadata: Metadata,
    *,
    extension: str,
    can_seek: bool,
    with_id3: bool = False,
) -> list[Track]:
    """Returns the tracks as they were meant. `with_id3` leaves an MP3's tag to FFmpeg."""
    options = {"strict": "unofficial"}  # Otherwise Dolby Vision, 3D and 360° boxes are dropped.
    if muxer in formats.MP4_LIKE:
        if transplanted := _transplanted(output, stream, muxer, codec, extension):
            return transplanted
        options["movie_timescale"] = str(stream.rate)  # The length is stated in these ticks.
        if extension in ("m4a", "m4b"):
            options["brand"] = f"{extension.upper()} "
        # Phones write tags such as com.apple.*.
        elif any("." in name for name in metadata.tags) and not metadata.covers:
            options["movflags"] = "use_metadata_tags"
    elif muxer == "mp3" and not with_id3:
        has_only_version_1 = native_tags.id3v1_tag(stream.file) and stream.file and not after_id3(stream.file, 0)
        output.write(native_tags.id3_tag(stream, metadata) if metadata and not has_only_version_1 else b"")
        options["id3v2_version"], metadata = "0", Metadata()
    if not can_seek:
        options |= {"flush_packets": "1"} | _PROMPTLY.get(muxer, {})
    with ExitStack() as stack:
        source = open_container(stream.file, stack) if stream.file and extension in formats.CONTAINERS else None
        if muxer == "webm" and source is not None and _is_matroska_in_disguise(source, stream):
            muxer = "matroska"
        with _writing(output, muxer, options, extension, can_seek, metadata, stream.file) as (container, mux):
            sounds, copies = add_streams(container, stream, codec, source, extension)
            covers = _add_pictures(container, muxer, metadata)
            container.start_encoding()
            copied = copied_packets(source, copies, stream) if copies else iter(())
            meant = {copy.index: Track(copy.type) for copy in copies.values() if is_checked(copy)}
            mux(covers)
            for packet in heapq.merge(encoded(stream, list(sounds.values())), copied, key=_time_of):
                if packet.stream.index in meant:
                    meant[packet.stream.index].count(packet)
                mux(packet)
            # A demuxer cuts uncompressed sound into packets of its own, and a parser may do so with other sound.
            for track in meant.values():
                track.n_packets = None if track.kind == "audio" and track.n_packets else track.n_packets
            meant |= {sound.stream.index: sound.meant() for sound in sounds.values()}
    if stream.file and formats.holds_video(extension) and (lost := foreign_parts(stream.file)):
        stream.notices.remarks.append(f"{' and '.join(lost)} could not be kept")
    if muxer == "mp3" and not with_id3:
        output.write(native_tags.id3v1_tag(stream.file))
    if muxer in formats.MP4_LIKE and stream.file and starts_fast(stream.file):
        _put_the_index_first(output)
    return [meant[index] for index in sorted(meant)]


def retag_ogg(output: BinaryIO, plain: BinaryIO, stream: AudioStream, metadata: Metadata, *, can_seek: bool) -> None:
    """Copy an Ogg file's packets under new tags."""
    with ExitStack() as stack, _writing(output, "ogg", {}, "ogg", can_seek, metadata, stream.file) as (container, mux):
        source = open_container(plain, stack)
        copy = container.add_stream_from_template(source.streams[0], opaque=True)
        for packet in copied_packets(source, {0: copy}, None):
            # The padding does not count.
            packet.duration = min(packet.duration, source.streams[0].duration - packet.pts)
            mux(packet)


def _transplanted(output: BinaryIO, stream: AudioStream, muxer: str, codec: str, extension: str) -> list[Track] | None:
    """None unless the source is a whole file of the output's own kind."""
    if stream.file is None or stream.joined or stream.span:
        return None
    with ExitStack() as stack:
        try:
            movie, source = Movie(stream.file), open_container(stream.file, stack)
            old, parts = sound_tracks(source), per_track(stream)
            rooms = {track.id: movie.rooms_of(track.id) for track in old}
        except ValueError:
            return None
        loses_the_picture = has_picture(source) and not formats.holds_video(extension)
        if movie.is_quicktime != (muxer == "mov") or loses_the_picture or len(parts) != len(old):
            return None
        options = {"movie_timescale": str(stream.rate), "output_ts_offset": f"{max(stream.origin, 0):.6f}"}
        files = [stack.enter_context(tempfile.TemporaryFile()) for _ in parts]
        with ExitStack() as writing:
            ends = [
                writing.enter_context(_writing(x, muxer, options, extension, True, Metadata(), None)) for x in files
            ]
            sounds = [SoundTrack(container, part, codec) for (container, _), part in zip(ends, parts, strict=True)]
            muxes = {id(container): mux for container, mux in ends}
            for packet in encoded(stream, sounds):
                muxes[id(packet.stream.container)](packet)
        for file in files:
            file.flush()
        stream.notices.remarks += movie.write_with(list(map(Movie, files)), rooms, output)
        if len(source.streams.audio) > len(old):
            stream.notices.remarks.append("the others were copied as they are")
        meant = tracks_in(stream.file) | {track.index: sound.meant() for track, sound in zip(old, sounds, strict=True)}
    return list(meant.values())


def _put_the_index_first(output: BinaryIO) -> None:
    with ExitStack() as stack:
        output.seek(0)
        movie = Movie(spooled(output, stack))
        output.seek(0)
        movie.write_with_the_index_first(output)
        output.truncate()


def _is_matroska_in_disguise(source: Any, stream: AudioStream) -> bool:
    """Browsers record H.264 in Matroska and name it WebM."""
    codecs = {video.codec_context.codec.canonical_name for video in source.streams.video if video.codec_context}
    is_alike = stream.extension == "webm" or stream.codec == "opus"
    return source.format.name.startswith("matroska") and is_alike and bool(codecs - {"vp8", "vp9", "av1"})


@contextmanager
def _writing(
    output: BinaryIO,
    muxer: str,
    options: dict[str, str],
    extension: str,
    can_seek: bool,
    metadata: Metadata,
    source: BinaryIO | None,
) -> Iterator[Any]:
    """A container with the tags and chapters, and a `mux` that stops at the first failure to write."""
    failures: list[BaseException] = []
    start = output.tell() if can_seek else 0

    def write(data: bytes) -> None:
        output.write(data)
        if not can_seek:
            output.flush()

    def seek(offset: int, whence: int = io.SEEK_SET) -> int:
        return output.seek(offset + start * (whence == io.SEEK_SET), whence) - start

    def mux(packets: Any) -> None:
        container.mux(packets)
        if failures:
            raise failures[0]

    # With no name, which would mislead PyAV.
    callbacks: dict[str, Any] = {"write": write} | (
        {"seek": seek, "tell": lambda: seek(0, io.SEEK_CUR)} if can_seek else {}
    )
    sink: Any = SimpleNamespace(
        **{k: for_c_code(v, failures, None if k == "write" else -1) for k, v in callbacks.items()}
    )
    container, names = av.open(sink, "w", muxer, container_options=options, **RAW_TAGS), dict[bytes, bytes]()
    try:
        if muxer in _WITH_COMMENTS:
            comments = metadata.as_comments(with_covers=muxer != "flac")
            comments, names = native_tags.with_fields_apart(comments, source if can_seek else None)
            container.metadata.update(comments)
        else:
            container.metadata.update(metadata.tags)
            container.set_chapters(metadata.chapters)
        yield container, mux
        container.close()
    except av.FFmpegError as error:
        if not failures:
            raise ValueError(f"the format {extension!r} cannot hold these streams ({error.strerror})") from error
    finally:
        with suppress(av.FFmpegError):
            container.close()
    if failures:
        raise failures[0]
    if names:
        native_tags.put_names_back(output, names)


def _add_pictures(container: Any, muxer: str, metadata: Metadata) -> list[Any]:
    """Returns the covers' packets."""
    if muxer == "matroska":
        for number, cover in enumerate(metadata.covers):
            name = f"cover{number or ''}.{cover.mime_type.removeprefix('image/').replace('jpeg', 'jpg')}"
            container.add_attachment(name, cover.mime_type, cover.image)
    covers = [cover for cover in metadata.covers if cover.mime_type in ("image/jpeg", "image/png")]
    return [_cover_packet(container, cover) for cover in covers] if muxer in _COVERS_AS_STREAMS else []


def _cover_packet(container: Any, cover: Cover) -> Any:
    picture, packet = cover.stream.codec_context, av.Packet(cover.image)
    # Not from a template, which some muxers refuse as they would a video.
    stream = container.add_mux_stream(picture.codec.canonical_name, width=picture.width, height=picture.height)
    stream.metadata.update({"comment": "Cover (front)"} | cover.stream.metadata)
    stream.disposition = av.stream.Disposition.attached_pic
    packet.stream, packet.pts, packet.dts, packet.time_base, packet.is_keyframe = stream, 0, 0, Fraction(1, 1000), True
    return packet


def _time_of(packet: Any) -> float:
    return float(((packet.pts if packet.dts is None else packet.dts) or 0) * packet.time_base)
