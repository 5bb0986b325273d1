"""Stream one recording through a filter into a finished file."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from keras_rvae.finish.settings import Finish
from keras_rvae.media import formats
from keras_rvae.media.read import open_audio
from keras_rvae.media.riff import Header
from keras_rvae.media.sources import Source
from keras_rvae.media.stream import AudioStream
from keras_rvae.media.write import Destination, format_of, is_stream, write_audio
from keras_rvae.pipeline.finish import Filter, finished
from keras_rvae.support.interrupts import interruptible


class Conversion(NamedTuple):
    source: Source
    destination: Destination | None  # With None, only the findings are wanted.
    extension: str | None = None  # by default the destination's own
    finish: Finish = Finish()
    advance: Callable[[float], None] | None = None  # It is told the share that is done.
    raw: Header | None = None  # what the source holds, if that is bare samples


@interruptible
def convert(job: Conversion, process: Filter) -> tuple[str, dict[str, Any]]:
    """Returns what the user should be warned of, if anything, and the filter's findings."""
    finish, destination = job.finish, job.destination
    extension = job.extension or ("" if destination is None else format_of(destination))
    # A picture can only be copied from a file.
    promptly = destination is not None and is_stream(destination) and not formats.holds_video(extension)

    def with_progress(stream: AudioStream) -> AudioStream:
        def chunks() -> Iterator[np.ndarray]:
            done = 0
            for chunk in result.chunks:
                yield chunk
                done += chunk.shape[1]
                if job.advance is not None:
                    job.advance(min(1.0, done / result.rate / result.seconds) if result.seconds > 0 else 0.0)

        result = process(stream)
        return replace(result, chunks=chunks())

    with open_audio(job.source, promptly=promptly, raw=job.raw, start=finish.start, end=finish.end) as stream:
        if destination is None:
            deque((result := with_progress(stream)).chunks, 0)
        else:
            write_audio(destination, replace(result := finished(stream, with_progress, finish, extension)), extension)
        return stream.notices.message(), result.findings
