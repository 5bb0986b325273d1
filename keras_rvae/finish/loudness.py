"""Meet a loudness by ITU-R BS.1770 with room for the true peaks, as they are after the output's codec."""

import itertools
import math
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from keras_rvae.finish.spool import Spool
from keras_rvae.media.filters import filtered
from keras_rvae.media.formats import EXTENSIONS
from keras_rvae.media.read import open_audio
from keras_rvae.media.stream import AudioStream, Notices
from keras_rvae.media.write import write_audio

_HIGHEST_PEAK_DB = -1.15  # Meters differ a little, and none may read more than -1 dBTP.
_FIRST_CEILING_DB, _CEILING_STEP_DB = -1.5, 0.25
_NEAR_LU, _PROMISED_LU = 0.25, 0.5
_MOST_TRIALS, _MOST_LIMITING_DB = 10, 30
_GATE_LUFS = -70
_METERED_PEAK = 0.25  # The first measure is taken at this level, which the meter's absolute gate does not reach.
_LIMITER_RATE = 44_100  # Under this rate the limiter oversamples, to see the peaks between the samples.


class Measure(NamedTuple):
    lufs: float
    peak_db: float


def normalized(
    spool: Spool, like: AudioStream, extension: str, target: float
) -> tuple[Iterator[np.ndarray], float | None]:
    """The chunks, and the loudness that they will have in that format. None if they have none, and stay as they are."""
    scale = _METERED_PEAK / (max(float(np.abs(chunk).max()) for chunk in spool) or 1)
    first = measured((chunk * scale for chunk in spool), like)
    if first.lufs <= _GATE_LUFS:
        like.notices.remarks.append("it is too short or too quiet to have a loudness, so that was not set")
        return iter(spool), None

    def adjusted(gain_db: float, ceiling_db: float) -> Iterator[np.ndarray]:
        chunks = (chunk * (scale * 10 ** (gain_db / 20)) for chunk in spool)
        return chunks if first.peak_db + gain_db < ceiling_db else _limited(chunks, like, ceiling_db, spool.length)

    # The limiter takes some loudness, and a codec takes some more and raises the peaks. So each trial is written.
    gain_db, ceiling_db, before = target - first.lufs, _FIRST_CEILING_DB, None
    for trial in reversed(range(_MOST_TRIALS)):
        result = _as_written(adjusted(gain_db, ceiling_db), like, extension)
        is_over, lacking = result.peak_db > _HIGHEST_PEAK_DB, target - result.lufs
        if not trial or not (is_over or abs(lacking) > _NEAR_LU):
            break
        slope = (result.lufs - before[1]) / (gain_db - before[0]) if before and gain_db != before[0] else 0.8
        before = gain_db, result.lufs
        if trial > _MOST_TRIALS // 3:  # The last trials are for the peaks alone.
            gain_db = min(gain_db + lacking / np.clip(slope, 0.25, 1), target - first.lufs + _MOST_LIMITING_DB)
        if is_over:
            ceiling_db = (
                min(ceiling_db, first.peak_db + before[0]) + _HIGHEST_PEAK_DB - result.peak_db - _CEILING_STEP_DB
            )
    if is_over or abs(lacking) > _PROMISED_LU:
        like.notices.remarks.append(
            f"{target:g} LUFS is out of reach: it has {result.lufs:.1f}, at {result.peak_db:.1f} dBTP"
        )
    return adjusted(gain_db, ceiling_db), round(result.lufs, 1)


def measured(chunks: Iterable[np.ndarray], like: AudioStream) -> Measure:
    """The meter reports once in 100 ms, so some silence follows."""
    padded, last = itertools.chain(chunks, [np.zeros((like.channels, like.rate // 10))]), dict[str, str]()
    for frame in filtered(padded, like, ("ebur128", "metadata=1:peak=true")):
        last = frame.metadata or last
    peak = max(float(value) for name, value in last.items() if "true_peak" in name)
    return Measure(float(last["lavfi.r128.I"]), 20 * math.log10(peak + 1e-9))


def _as_written(chunks: Iterator[np.ndarray], like: AudioStream, extension: str) -> Measure:
    with tempfile.TemporaryFile() as file:
        write_audio(
            file,
            replace(like, chunks=chunks, file=None, notices=Notices()),
            extension if extension in EXTENSIONS else "wav",
        )
        with open_audio(file) as written:
            return measured(written.chunks, written)


def _limited(chunks: Iterable[np.ndarray], like: AudioStream, ceiling_db: float, length: int) -> Iterator[np.ndarray]:
    ceiling, rate = 10 ** (ceiling_db / 20), math.ceil(_LIMITER_RATE / like.rate) * like.rate
    limiter = ("alimiter", "limit=1:attack=5:release=50:level=0:latency=1")
    for frame in filtered(
        (x / ceiling for x in chunks), like, ("aresample", f"{rate}"), limiter, ("aresample", f"{like.rate}")
    ):
        yield (chunk := ceiling * frame.to_ndarray().reshape(-1, like.channels).T[:, :length])
        length -= chunk.shape[1]
    yield np.zeros((like.channels, length))
