"""Copy a recording's other streams, packet by packet, into a container of another kind or into Matroska."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

from keras_rvae.media import formats
from keras_rvae.media.decode_ffmpeg import is_cover, packets_of, picture_of, seek, sound_tracks
from keras_rvae.media.encode_ffmpeg import SoundTrack, per_track
from keras_rvae.media.stream import AudioStream
from keras_rvae.media.tags import lasting

_SHOWN = "frames that its edit list hides show here, maybe out of sync: keep its own format"


def add_streams(
    container: Any, stream: AudioStream, codec: str, source: Any, extension: str
) -> tuple[dict[int, SoundTrack], dict[int, Any]]:
    """The new sound tracks in the place of the old, and the copies of the other streams, by their old indices."""
    if source is None:
        return {0: SoundTrack(container, stream, codec)}, {}
    old = [track.index for track in sound_tracks(source)]
    # A file of sound alone holds the microphones as the channels of one track, which any player plays.
    parts = dict(zip(old, per_track(stream) if formats.holds_video(extension) else [stream], strict=False))
    sounds, copies, remarks = {}, {}, stream.notices.remarks
    for original in source.streams:
        if original.index in parts:
            sound = sounds[original.index] = SoundTrack(container, parts[original.index], codec)
            sound.stream.metadata.update(lasting(original.metadata) if source.format.name != "ogg" else {})
            sound.stream.disposition = original.disposition
        elif (
            original.index in old
            or is_cover(original)
            or _is_rebuilt(original, source)
            or (original.type == "video" and not formats.holds_video(extension))
        ):
            continue
        elif stream.joined and original.type == "video":
            raise ValueError("it is several videos joined end to end, whose pictures cannot be copied: write wav")
        elif not stream.joined and (copy := _copy_of(container, original)) is not None:
            copies[original.index] = copy
            if stream.span:
                copy.metadata.pop("timecode", None)
            if container.format.name not in formats.MP4_LIKE and _is_stretched(original):
                shape = str(original.sample_aspect_ratio * original.width / original.height).replace("/", ":")
                remarks.append(f"its picture's shape of {shape} is lost: ffmpeg -c copy -aspect {shape} sets it again")
        elif original.type == "video":
            raise ValueError(
                f"the format {extension!r} cannot hold its {_codec_name(original)} picture, "
                "which is never re-encoded: use the input's format, or mkv"
            )
        else:
            remarks.append(f"its {_codec_name(original)} {original.type} stream has no place in {extension}: left out")
    if any(source.streams[index].type == "audio" for index in copies):
        remarks.append("the others were copied as they are")
    return sounds, copies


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
    if original.type == "video":
        if original.sample_aspect_ratio:  # The container's ratio overrides the codec's.
            copy.codec_context.sample_aspect_ratio = original.sample_aspect_ratio
        if container.format.name in formats.MP4_LIKE:
            _keep_the_tag(copy.codec_context, original.codec_context)
    return copy


def _is_stretched(stream: Any) -> bool:
    """Whether only its container states its aspect ratio. PyAV cannot pass that on to Matroska."""
    return stream.type == "video" and (stream.sample_aspect_ratio or 1) != (
        stream.codec_context.sample_aspect_ratio or 1
    )


def _keep_the_tag(copy: Any, original: Any) -> None:
    """The codec's tag tells ProRes's profiles apart, and Apple's players take only one of HEVC's."""
    if (name := original.codec.canonical_name) in ("hevc", "prores"):
        with suppress(ValueError):
            copy.codec_tag = "hvc1" if name == "hevc" else original.codec_tag


def _codec_name(stream: Any) -> str:
    return str(
        stream.codec_context.codec.canonical_name
        if stream.codec_context
        else getattr(stream, "name", None) or "unknown"
    )


def _within(source: Any, packets: Iterator[Any], indices: set[int], start: float, end: float) -> Iterator[Any]:
    """The packets between these times. A picture starts at the key frame before, which it cannot do without."""
    if (picture := picture_of(source)) is not None:
        seek(source, picture, start)
    held = {index: list[Any]() for index in indices if source.streams[index].type == "video"}
    unfinished = {index for index in indices if source.streams[index].type in ("audio", "video")}
    for packet in packets:
        index, (shown, decoded) = packet.stream.index, _times_of(packet)
        if decoded >= end:
            if not (unfinished := unfinished - {index}):
                return
        elif shown + (packet.duration or 0) * packet.time_base > start:
            before = held.pop(index, [])
            yield from [*before * (not packet.is_keyframe or shown > start), packet]
        elif index in held:
            held[index] = [*held[index] * (not packet.is_keyframe), packet]
        elif packet.stream.type == "video":
            yield packet


def _times_of(packet: Any) -> list[float]:
    stamps = [stamp for stamp in (packet.pts, packet.dts) if stamp is not None] or [0]
    return [float(stamps[at] * packet.time_base) for at in (0, -1)]


def copied_packets(source: Any, copies: dict[int, Any], stream: AudioStream | None) -> Iterator[Any]:
    """The packets of the `copies`, on the clock of `stream` if they go with one."""
    last, seen = dict[int, int](), set[int]()
    origin = stream.origin if stream else 0.0
    packets: Iterator[Any] = (x for x in packets_of(source, *(source.streams[i] for i in copies)) if x is not None)
    if stream and stream.span:
        origin, end = (origin + seconds for seconds in stream.span)
        packets = _within(source, packets, set(copies), origin, end)
    for packet in packets:
        index, shift = packet.stream.index, round(Fraction(origin) / packet.time_base)
        if packet.pts is None:  # AVI has no such stamps.
            packet.pts = packet.dts if packet.dts is not None else last.get(index, shift - 1) + 1
        # MP4 can hide what comes before its start, and nothing else.
        is_hidden = packet.pts < shift and copies[index].container.format.name in formats.MP4_LIKE
        if (
            stream
            and packet.is_discard
            and packet.stream.type == "video"
            and not is_hidden
            and _SHOWN not in stream.notices.remarks
        ):
            stream.notices.remarks.append(_SHOWN)
        if packet.dts is not None:
            # Damage can put stamps out of order, which muxers refuse.
            last[index] = max(packet.dts, last.get(index, packet.dts - 1) + (packet.stream.type != "subtitle"))
            packet.pts, packet.dts = max(packet.pts, last[index]), last[index] - shift
        seen.add(index)
        packet.pts -= shift
        packet.stream = copies[index]
        yield packet
    for index in copies.keys() - seen:
        if stream and not stream.span and (kind := source.streams[index].type) in ("audio", "video"):
            stream.notices.remarks.append(f"its {kind} stream could not be read: left out")
