"""Encode a sound track with FFmpeg, into a container that is open for writing."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import av
import numpy as np

from keras_rvae.media import formats, layouts
from keras_rvae.media.quantize import limited, quantized
from keras_rvae.media.stream import AudioStream, Layout
from keras_rvae.media.timeline import resampled
from keras_rvae.media.verify import Track

_ENCODERS = {"opus": "libopus", "mp3": "libmp3lame"}
_SAMPLE_FORMATS = {"int16": "s16", "int32": "s32", "float32": "flt", "float64": "dbl"}
_SUBTYPES = {
    "s8": "PCM_S8",
    "u8": "PCM_U8",
    "s16": "PCM_16",
    "s24": "PCM_24",
    "s32": "PCM_32",
    "f32": "FLOAT",
    "f64": "DOUBLE",
}
_AAC_LAYOUTS = layouts.USUAL | {7: ("FL", "FR", "FC", "LFE", "BL", "BR", "BC")}
_AC3_LAYOUTS = layouts.USUAL | {5: ("FL", "FR", "FC", "SL", "SR"), 6: ("FL", "FR", "FC", "LFE", "SL", "SR")}
_ALAC_LAYOUTS = _AAC_LAYOUTS | {4: ("FL", "FR", "FC", "BC"), 8: ("FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC")}
_LAYOUTS = {
    "opus": layouts.USUAL,
    "aac": _AAC_LAYOUTS,
    "alac": _ALAC_LAYOUTS,
    "ac3": _AC3_LAYOUTS,
    "eac3": _AC3_LAYOUTS,
}
_FILTERING = ("aac", "opus")  # These codecs keep only the bass of the subwoofer's channel.
_WITHOUT_LFE = {
    6: ("FL", "FR", "FC", "BL", "BR", "BC"),
    7: ("FL", "FR", "FC", "BL", "BR", "SL", "SR"),
    8: ("FL", "FR", "FC", "BL", "BR", "BC", "SL", "SR"),
}
_MP3_KILOBITS = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
_AC3_KILOBITS = (64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640)


class SoundTrack:
    """An encoder for the channels of `stream`. The first sample gets the time 0."""

    def __init__(self, container: Any, stream: AudioStream, codec: str) -> None:
        self._codec, self._position = codec, 0
        rates = formats.RATES.get(codec, (stream.rate,))
        self.rate = next((rate for rate in rates if rate >= stream.rate), rates[-1])
        remark = f"{codec} cannot hold {stream.rate} Hz, so the sound is at {self.rate} Hz"
        if self.rate != stream.rate and remark not in stream.notices.remarks:
            stream.notices.remarks.append(remark)
        layout = _LAYOUTS[codec].get(stream.channels) if codec in _LAYOUTS else _own_layout(stream)
        if codec == "aac" and stream.layout == _ALAC_LAYOUTS[4]:  # First-order ambisonics is stored in this layout.
            layout = stream.layout
        if layout and "LFE" in layout and codec in _FILTERING and "LFE" not in (stream.layout or ()):
            layout = _WITHOUT_LFE[stream.channels] if codec == "aac" else None
        self._order = layouts.placed(stream, layout, codec)
        self._layout = "+".join(layout) if layout else f"{stream.channels}C"
        subtype = self.subtype = _subtype(codec, stream.subtype)
        self.stream = container.add_stream(_ENCODERS.get(codec, codec), self.rate, layout=self._layout)
        encoder = self.stream.codec_context
        self.stream.time_base = encoder.time_base = Fraction(1, self.rate)
        if subtype is None:
            encoder.bit_rate = _bit_rate(codec, stream, self.rate)
        if codec in ("flac", "alac"):
            encoder.format = ("s16" if subtype == "PCM_16" else "s32") + "p" * (codec == "alac")
        if codec == "opus":
            encoder.format = "flt"
            encoder.options = {"mapping_family": "255" if layout is None else "1" if stream.channels > 2 else "0"}

    def encode(self, chunk: np.ndarray) -> list[Any]:
        samples = quantized(chunk if self._order is None else chunk[self._order], self.subtype)
        frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), _SAMPLE_FORMATS[samples.dtype.name], self._layout)
        frame.sample_rate, frame.time_base, frame.pts = self.rate, Fraction(1, self.rate), self._position
        self._position += len(samples)
        return self._with_priming(self.stream.encode(frame))

    def end(self) -> list[Any]:
        last = self._with_priming(self.stream.encode(None))
        # Matroska states no end, but tells players what to discard if the last packet says so.
        if last and self._codec == "aac" and not last[-1].has_sidedata("skip_samples"):
            _mark(last[-1], 0, max(0, last[-1].pts + self.stream.codec_context.frame_size - self._position))
        return last

    def meant(self) -> Track:
        return Track.of_samples(self._position, self.rate, is_padded=not self._codec.startswith("pcm"))

    def _with_priming(self, packets: list[Any]) -> list[Any]:
        """FFmpeg 9 spreads an MP3's priming over two short frames, but states only the first one's in the file."""
        for packet in packets if self._codec == "mp3" else ():
            if packet.pts + self.stream.codec_context.frame_size < 0:
                _mark(packet, -packet.pts, 0)
        return packets


def per_track(stream: AudioStream) -> list[AudioStream]:
    """What each of the output's sound tracks holds: the channels go back to the tracks that they came from."""
    if not 1 < len(stream.tracks) == stream.channels:
        return [stream]
    return [
        replace(stream, channels=1, bit_rate=stream.bit_rate and stream.bit_rate // stream.channels)
    ] * stream.channels


def encoded(stream: AudioStream, tracks: list[SoundTrack]) -> Iterator[Any]:
    """The packets of the whole recording."""
    rate, chunks = tracks[0].rate, stream.chunks
    chunks = chunks if rate == stream.rate else resampled(chunks, stream.rate, rate, stream.channels)
    for chunk in limited(chunks, tracks[0].subtype, rate, promptly=stream.is_live):
        for track, channels in zip(tracks, np.split(chunk, len(tracks)), strict=True):
            yield from track.encode(channels) if chunk.size else ()
    for track in tracks:
        yield from track.end()


def _mark(packet: Any, n_priming: int, n_padding: int) -> None:
    mark = av.packet.PacketSideData(av.packet.packet_sidedata_type_from_literal("skip_samples"), 10)  # type: ignore[call-arg]
    mark.update(struct.pack("<II2x", n_priming, n_padding))
    packet.set_sidedata(mark)


def pcm_codec(subtype: str, *, big_endian: bool) -> str:
    if subtype in ("ULAW", "ALAW"):
        return "pcm_mulaw" if subtype == "ULAW" else "pcm_alaw"
    name = {value: key for key, value in _SUBTYPES.items()}[subtype]
    return f"pcm_{name}" + ("" if formats.BITS[subtype] == 8 else "be" if big_endian else "le")


def _own_layout(stream: AudioStream) -> Layout | None:
    return layouts.in_mask_order(stream.layout) if stream.layout else layouts.USUAL.get(stream.channels)


def _subtype(codec: str, source: str | None) -> str | None:
    """None for a lossy codec."""
    if codec in ("flac", "alac"):
        return "PCM_24" if formats.BITS.get(source or "", 16) > 16 else "PCM_16"
    return _SUBTYPES.get(codec[4:].removesuffix("le").removesuffix("be"), "PCM_16") if codec.startswith("pcm") else None


def _bit_rate(codec: str, stream: AudioStream, rate: int) -> int:
    """Like the recording's own if it is lossy too, within what the encoder takes and a new codec needs."""
    ample = stream.channels * min(2 * rate, 64_000 if codec == "opus" else 96_000)
    wanted = stream.bit_rate or ample
    if stream.codec != codec:
        wanted = max(wanted, ample // 2)
    if codec == "mp3":
        choices = [k for k in _MP3_KILOBITS if (k >= 32 if rate >= 32_000 else k <= (160 if rate >= 16_000 else 64))]
    elif codec in ("ac3", "eac3"):
        choices = [k for k in _AC3_KILOBITS if k >= 32 * stream.channels]
    else:
        return int(np.clip(wanted, 8000 * stream.channels, stream.channels * min(256_000, 6 * rate)))
    return 1000 * min(choices, key=lambda kilobits: abs(1000 * kilobits - wanted))
