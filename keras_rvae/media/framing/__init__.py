"""Where a file's bytes are whole, broken or joined.

Decoders stop at a join, and pass over a hole without a word. So each file is first mapped into parts that
they can decode one at a time.
"""

from typing import BinaryIO

from keras_rvae.media.framing import joins, mpeg, ogg
from keras_rvae.media.framing.part import Part
from keras_rvae.media.sources import read_at, size_of


def parts_of(file: BinaryIO) -> list[Part]:
    """At least one."""
    start = mpeg.after_id3(file, 0)
    magic = read_at(file, start, 16)
    if magic.startswith(b"OggS"):
        parts = ogg.parts(file, start)
    else:
        parts = joins.parts(file, start, magic) or mpeg.parts(file, start)
    return parts or [Part([(0, size_of(file))])]
