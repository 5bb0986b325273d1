"""The formats that can be written, by extension, and their limits."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from keras_rvae.media.stream import AudioStream, StrPath

SOUND_FORMATS = {
    **{name.lower(): name for name in ("WAV", "FLAC", "OGG", "MP3", "AIFF", "AU", "CAF", "W64", "RF64", "NIST")},
    **{"opus": "OGG", "oga": "OGG", "aif": "AIFF", "sph": "NIST"},
}
"""Each extension of a sound format, with libsndfile's name for it."""


class Container(NamedTuple):
    muxer: str  # FFmpeg's name
    codecs: tuple[str, ...]  # A recording keeps its own codec if that is listed, and else gets the first.
    holds_video: bool = True


_MP4_CODECS = ("aac", "alac", "flac", "opus", "mp3", "ac3", "eac3")
_PCM = ("pcm_s16le", "pcm_s24le", "pcm_s32le", "pcm_f32le", "pcm_s16be", "pcm_s24be")
CONTAINERS = {
    **dict.fromkeys(("mp4", "m4v"), Container("mp4", _MP4_CODECS)),
    **dict.fromkeys(("m4a", "m4b"), Container("mp4", ("aac", "alac"), holds_video=False)),
    "mov": Container("mov", ("aac", "alac", "mp3", "ac3", "eac3", *_PCM)),
    "mkv": Container("matroska", (*_MP4_CODECS, *_PCM)),
    "mka": Container("matroska", (*_MP4_CODECS, *_PCM), holds_video=False),
    "webm": Container("webm", ("opus",)),
}
MP4_LIKE = ("mp4", "mov")  # These are muxers, not extensions.
EXTENSIONS = frozenset((*SOUND_FORMATS, *CONTAINERS))

BITS = {
    "PCM_U8": 8,
    "PCM_S8": 8,
    "ULAW": 8,
    "ALAW": 8,
    "PCM_16": 16,
    "PCM_24": 24,
    "PCM_32": 32,
    "FLOAT": 32,
    "DOUBLE": 64,
}
OPUS_RATES = (8000, 12_000, 16_000, 24_000, 48_000)
_MP3_RATES = (8000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000)
_AAC_RATES = (7350, *_MP3_RATES, 64_000, 88_200, 96_000)
_AC3_RATES = (32_000, 44_100, 48_000)
RATES = {"opus": OPUS_RATES, "mp3": _MP3_RATES, "aac": _AAC_RATES, "ac3": _AC3_RATES, "eac3": _AC3_RATES}
MOST_CHANNELS = {"mp3": 2, "ac3": 6, "eac3": 6, "flac": 8, "aac": 8, "alac": 8}
_HIGHEST_VORBIS_RATE = 200_000  # At a higher rate, the encoder crashes the process.
_MOST_BYTES = {"AIFF": 2**32 - 2**16}


def extension_of(path: StrPath) -> str:
    return Path(path).suffix[1:].lower()


def check_extension(extension: str) -> None:
    if extension not in EXTENSIONS:
        raise ValueError(f"cannot write the format {extension!r}: use one of {', '.join(sorted(EXTENSIONS))}")


def codec_for(extension: str, stream: AudioStream) -> str | None:
    """None for a format that stores the samples as they are."""
    if extension in CONTAINERS:
        codecs = CONTAINERS[extension].codecs
        return stream.codec if stream.codec in codecs else codecs[0]
    if extension in ("ogg", "oga"):
        if (stream.codec == "flac" and stream.extension != "flac") or _would_lose_a_channel(stream):
            return "flac"
        return "opus" if stream.codec == "opus" and stream.rate in OPUS_RATES else "vorbis"
    return extension if extension in ("opus", "mp3", "flac") else None


def _would_lose_a_channel(stream: AudioStream) -> bool:
    """Vorbis takes one of any six channels for the subwoofer's, and filters it."""
    return stream.channels == 6 and "LFE" not in (stream.layout or ()) and stream.codec != "opus"


def check_limits(extension: str, stream: AudioStream) -> None:
    """Raise a ValueError that names the limit, if the format cannot hold the recording's rate or channels."""
    check_extension(extension)
    codec, refusal = codec_for(extension, stream) or "", f"the format {extension!r} cannot hold"
    if stream.channels > (most := MOST_CHANNELS.get(codec, stream.channels)):
        raise ValueError(f"{refusal} {stream.channels} channels, as its limit is {most}: use wav")
    if codec == "vorbis" and stream.rate > _HIGHEST_VORBIS_RATE:
        raise ValueError(f"{refusal} {stream.rate} Hz, as its limit is {_HIGHEST_VORBIS_RATE} Hz (200 kHz): use wav")
    # A video's sound is resampled instead: no other format would keep the picture.
    if stream.rate not in RATES.get(codec, (stream.rate,)) and not holds_video(extension):
        raise ValueError(f"{refusal} {stream.rate} Hz, but only {', '.join(map(str, RATES[codec]))} Hz: use wav")


def check_size(extension: str, n_bytes: float) -> None:
    if n_bytes > _MOST_BYTES.get(SOUND_FORMATS.get(extension, ""), n_bytes):
        raise ValueError(f"the audio passes the 4 GiB that the format {extension!r} can hold: use wav or flac")


def within_size(extension: str, chunks: Iterable[np.ndarray], sample_bytes: int) -> Iterator[np.ndarray]:
    """The chunks, checked as they pass, for a recording that did not state its length."""
    count = 0
    for chunk in chunks:
        check_size(extension, (count := count + chunk.size) * sample_bytes)
        yield chunk


def holds_video(extension: str) -> bool:
    return extension in CONTAINERS and CONTAINERS[extension].holds_video
