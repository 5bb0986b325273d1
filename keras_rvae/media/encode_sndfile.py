"""Encode with libsndfile: the plain sound formats, and Vorbis, for which FFmpeg has no good encoder."""

import os
from typing import BinaryIO

import numpy as np
import soundfile

from keras_rvae.media import formats, layouts
from keras_rvae.media.quantize import limited, nearest_subtypes, quantized
from keras_rvae.media.stream import AudioStream

_WRITE_SAMPLES = 16_384  # The Vorbis encoder overflows the stack on long writes.
# The bits for each sample of a channel that Vorbis takes at its qualities from 0 to 1, for sound like speech.
_VORBIS_BITS = (0.7, 0.9, 1.1, 1.3, 1.45, 1.8, 2.2, 2.5, 2.9, 3.6, 5.4)


def subtype_for(extension: str, stream: AudioStream) -> str:
    name = formats.SOUND_FORMATS[extension]
    if name == "OGG":
        return "VORBIS"
    return next(subtype for subtype in nearest_subtypes(stream.subtype) if soundfile.check_format(name, subtype))


def write_sound(output: BinaryIO, stream: AudioStream, extension: str) -> None:
    name, subtype = formats.SOUND_FORMATS[extension], subtype_for(extension, stream)
    chunks, order, options = limited(stream.chunks, subtype, stream.rate, promptly=False), None, {}
    if name == "OGG":
        order = layouts.placed(stream, layouts.VORBIS.get(stream.channels), "Ogg")
        if stream.bit_rate:
            bits = stream.bit_rate / stream.rate / stream.channels
            options["compression_level"] = 1 - float(np.interp(bits, _VORBIS_BITS, np.linspace(0, 1, 11)))
    try:
        descriptor = os.dup(output.fileno())
        with soundfile.SoundFile(
            descriptor, "w", stream.rate, stream.channels, subtype, format=name, **options
        ) as sound:
            for chunk in formats.within_size(extension, chunks, formats.BITS.get(subtype, 0) // 8):
                samples = quantized(chunk if order is None else chunk[order], subtype)
                for start in range(0, len(samples), _WRITE_SAMPLES):
                    sound.write(samples[start : start + _WRITE_SAMPLES])
    except (soundfile.SoundFileError, AssertionError) as error:  # soundfile asserts that a write was whole
        _raise_if_full(output)
        raise OSError(f"writing failed ({error})") from error
    _raise_if_full(output)


def _raise_if_full(output: BinaryIO) -> None:
    """libsndfile keeps quiet when its last bytes do not fit. Writing a few more shows it, with the cause."""
    size = output.seek(0, os.SEEK_END)
    output.write(bytes(4096))
    output.flush()
    output.truncate(size)
