"""Stream one recording through a filter into another."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from keras_rvae.media import formats
from keras_rvae.media.read import open_audio
from keras_rvae.media.sources import Source
from keras_rvae.media.stream import AudioStream
from keras_rvae.media.write import Destination, format_of, is_stream, write_audio
from keras_rvae.signal.samples import clipping_notice
from keras_rvae.support.interrupts import interruptible

Filter = Callable[[AudioStream], Iterator[np.ndarray]]
"""Gives as many samples as the stream has, with no delay."""


class Conversion(NamedTuple):
    source: Source
    destination: Destination
    extension: str | None = None  # by default the destination's own
    advance: Callable[[float], None] | None = None  # It is told the share that is done.


@interruptible
def convert(job: Conversion, process: Filter) -> str:
    """Returns what the user should be warned of, if anything."""
    extension = job.extension or format_of(job.destination)
    # A picture can only be copied from a file.
    with open_audio(job.source, promptly=is_stream(job.destination) and not formats.holds_video(extension)) as stream:

        def chunks() -> Iterator[np.ndarray]:
            done = 0
            for chunk in process(stream):
                yield chunk
                done += chunk.shape[1]
                if job.advance is not None:
                    job.advance(min(1.0, done / stream.rate / stream.seconds) if stream.seconds > 0 else 0.0)

        if clipped := write_audio(job.destination, replace(stream, chunks=chunks()), extension):
            stream.notices.remarks.append(clipping_notice(clipped))
        return stream.notices.message()
