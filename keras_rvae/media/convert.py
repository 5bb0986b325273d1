"""Stream one recording through a filter into another."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from keras_rvae.media import formats
from keras_rvae.media.read import open_audio
from keras_rvae.media.sources import Source
from keras_rvae.media.stream import AudioStream
from keras_rvae.media.write import Destination, format_of, is_stream, write_audio
from keras_rvae.support.interrupts import interruptible

Filter = Callable[[AudioStream], AudioStream]
"""Its result has the same timeline."""


class Conversion(NamedTuple):
    source: Source
    destination: Destination
    extension: str | None = None  # by default the destination's own
    advance: Callable[[float], None] | None = None  # It is told the share that is done.


@interruptible
def convert(job: Conversion, process: Filter) -> tuple[str, dict[str, Any]]:
    """Returns what the user should be warned of, if anything, and the filter's findings."""
    extension = job.extension or format_of(job.destination)
    # A picture can only be copied from a file.
    with open_audio(job.source, promptly=is_stream(job.destination) and not formats.holds_video(extension)) as stream:
        result = process(stream)

        def chunks() -> Iterator[np.ndarray]:
            done = 0
            for chunk in result.chunks:
                yield chunk
                done += chunk.shape[1]
                if job.advance is not None:
                    job.advance(min(1.0, done / result.rate / result.seconds) if result.seconds > 0 else 0.0)

        write_audio(job.destination, replace(result, chunks=chunks()), extension)
        return stream.notices.message(), result.findings
