"""Bare samples with no header, in formats that have FFmpeg's names."""

import io
from typing import BinaryIO

import soundfile

from keras_rvae.media.quantize import limited, quantized
from keras_rvae.media.riff import Header
from keras_rvae.media.stream import AudioStream
from keras_rvae.signal.limits import check_channels, check_rate

_WITH_AN_ORDER = {"s16": "PCM_16", "s24": "PCM_24", "s32": "PCM_32", "f32": "FLOAT", "f64": "DOUBLE"}
RAW_FORMATS = {
    **{name + order: subtype for name, subtype in _WITH_AN_ORDER.items() for order in ("le", "be")},
    **{"u8": "PCM_U8", "mulaw": "ULAW", "alaw": "ALAW"},
}


def parse_raw(text: str) -> tuple[str, Header]:
    """The format's name and what a header would say, from a text such as "s16le:16000:1"."""
    name, *numbers = text.split(":")
    if name not in RAW_FORMATS or len(numbers) != 2 or not all(number.isdecimal() for number in numbers):
        raise ValueError(f"expected FORMAT:RATE:CHANNELS, such as s16le:16000:1, with one of {', '.join(RAW_FORMATS)}")
    check_channels(channels := int(numbers[1]))
    return name, Header(check_rate(int(numbers[0])), channels, RAW_FORMATS[name], None, 0, None, _endian(name))


def write_raw(output: BinaryIO, stream: AudioStream, name: str) -> None:
    for chunk in limited(stream.chunks, subtype := RAW_FORMATS[name], stream.rate, promptly=stream.is_live):
        soundfile.write(data := io.BytesIO(), quantized(chunk, subtype), stream.rate, subtype, _endian(name), "RAW")
        output.write(data.getvalue())
        output.flush()


def _endian(name: str) -> str:
    return "BIG" if name.endswith("be") else "LITTLE"
