"""Run FFmpeg's filters on a stream."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import av
import numpy as np

from keras_rvae.media.stream import AudioStream


def filtered(chunks: Iterable[np.ndarray], like: AudioStream, *filters: tuple[str, str]) -> Iterator[Any]:
    """The frames that come out of these filters, each a name and its options. They hold packed doubles."""
    graph, position, tick = av.filter.Graph(), 0, Fraction(1, like.rate)
    layout = "+".join(like.layout) if like.layout and like.channels > 2 else f"{like.channels}c"
    source = graph.add("abuffer", f"sample_rate={like.rate}:sample_fmt=dbl:channel_layout={layout}:time_base={tick}")
    nodes = [graph.add(*spec) for spec in (*filters, ("aformat", "sample_fmts=dbl"))]
    graph.link_nodes(source, *nodes, graph.add("abuffersink")).configure()

    def ready() -> Iterator[Any]:
        with suppress(av.BlockingIOError, av.EOFError):
            while True:
                yield graph.pull()

    for chunk in chunks:
        if chunk.size:
            frame = av.AudioFrame.from_ndarray(chunk.T.astype(float, order="C").reshape(1, -1), "dbl", layout)
            frame.sample_rate, frame.time_base, frame.pts = like.rate, tick, position
            position += chunk.shape[1]
            graph.push(frame)
            yield from ready()
    graph.push(None)
    yield from ready()
