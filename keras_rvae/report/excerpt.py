"""The part of a recording that a page plays: its start, in its loudest channel."""

from typing import NamedTuple

import numpy as np
import soxr

from keras_rvae.media.read import open_audio
from keras_rvae.media.stream import StrPath
from keras_rvae.signal.arrays import Signal
from keras_rvae.signal.blocks import start_of
from keras_rvae.signal.samples import to_float
from keras_rvae.signal.stft import HOP, RATE, synthesize
from keras_rvae.support.interrupts import interruptible

_SECONDS = 30
_MOST_GAIN = 10 ** (30 / 20)  # More gain would turn the dither of a silent file into loud hiss.
_PLAYABLE_RATES = (8000, 48_000)


class Excerpt(NamedTuple):
    noisy: np.ndarray
    speech: np.ndarray
    rate: int
    whole_seconds: float | None  # None where it goes on for an unknown time
    channel: int
    n_channels: int
    gain_db: float


def excerpt_of_parts(speech: Signal, noise: Signal) -> Excerpt:
    if speech.is_stft:
        n_frames = min(speech.rows.shape[-1], _SECONDS * RATE // HOP + 1)
        rows = [synthesize(x.rows[..., :n_frames].swapaxes(1, 2), HOP * max(1, n_frames - 1)) for x in (speech, noise)]
        return _excerpt(rows[0] + rows[1], rows[0], RATE, (speech.rows.shape[-1] - 1) * HOP / RATE)
    rows = [to_float(part.rows[:, : _SECONDS * speech.rate]) for part in (speech, noise)]
    return _excerpt(rows[0] + rows[1], rows[0], speech.rate, speech.rows.shape[1] / speech.rate)


@interruptible
def excerpt_of_files(source: StrPath, enhanced: StrPath) -> Excerpt:
    with open_audio(source) as before, open_audio(enhanced) as after:
        noisy, speech = (
            start_of(before.chunks, _SECONDS * before.rate + 1),
            start_of(after.chunks, _SECONDS * after.rate),
        )
        seconds = noisy.shape[1] / before.rate if noisy.shape[1] <= _SECONDS * before.rate else before.seconds or None
    if after.rate != before.rate:
        speech = soxr.resample(speech.T, after.rate, before.rate).T
    if before.layout and after.layout and sorted(before.layout) == sorted(after.layout):
        speech = speech[[after.layout.index(name) for name in before.layout]]
    length = min(noisy.shape[1], speech.shape[1])
    return _excerpt(noisy[:, :length], speech[:, :length], before.rate, seconds)


def _excerpt(noisy: np.ndarray, speech: np.ndarray, rate: int, seconds: float | None) -> Excerpt:
    channel = int(np.argmax(np.abs(speech).mean(axis=1)))
    pair = np.stack([noisy[channel], speech[channel]])
    # One gain for all, and only where they would clip or go unheard.
    peak = max(np.abs(pair).max(), np.abs(pair[0] - pair[1]).max())
    gain = 1.0 if 0.01 < peak < 0.99 or not peak else min(0.9 / peak, _MOST_GAIN)
    pair = pair * gain
    if (playable := int(np.clip(rate, *_PLAYABLE_RATES))) != rate:
        pair = soxr.resample(np.pad(pair, [(0, 0), (0, 8)]).T, rate, playable).T
    return Excerpt(pair[0], pair[1], playable, seconds, channel, len(noisy), 20 * np.log10(gain))
