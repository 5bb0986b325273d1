"""Run a causal guide over files and pipes."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from keras_rvae.live.channel import Channel
from keras_rvae.media.stream import AudioStream
from keras_rvae.signal.stft import hop_at
from keras_rvae.storage import bundled
from keras_rvae.storage.guide import GuideSnapshot
from keras_rvae.storage.model_file import read_model_file


def causal_guide(weights: Any) -> GuideSnapshot:
    if not bundled.is_bundled(weights):
        guide = read_model_file(bundled.users_path(weights)).guide
    else:
        guide = read_model_file(bundled.guide_path(live=True)).guide if bundled.has_guides(weights) else None
    if guide is None or not guide.config.causal:
        raise ValueError(
            f"the weights {os.fspath(weights)!r} hold {'no guide' if guide is None else 'a guide that looks ahead'}: "
            "live enhancement needs a causal one, from train --live or fit(..., live=True)"
        )
    return guide


@dataclass(frozen=True)
class LiveEnhancement:
    """Plain data, like its offline counterpart."""

    guide: GuideSnapshot
    max_attenuation_db: float | None
    n_threads: int = 1  # small NumPy calls would only queue for the interpreter

    def on_threads(self, n_threads: int) -> "LiveEnhancement":
        return replace(self, n_threads=1)

    def channels(self, count: int, rate: int) -> list[Channel]:
        return [Channel(self.guide, hop_at(rate), self.max_attenuation_db) for _ in range(count)]

    def filtered(self, stream: AudioStream) -> Iterator[np.ndarray]:
        channels = self.channels(stream.channels, stream.rate)
        for chunk in stream.chunks:
            if (ready := np.stack([channel.push(row) for channel, row in zip(channels, chunk, strict=True)])).size:
                yield ready
        yield np.stack([channel.end() for channel in channels])
