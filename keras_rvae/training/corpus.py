"""Clean speech and recorded noise, decoded once into a temporary file so that memory stays flat."""

import functools
import itertools
import os
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import scipy.fft
import soxr

from keras_rvae.media.read import notice_for, open_audio
from keras_rvae.media.sources import name_of
from keras_rvae.signal import blocks
from keras_rvae.signal.level import REFERENCE_LEVEL, speech_level
from keras_rvae.signal.stft import HOP, RATE, WINDOW_LENGTH, frame_spectra, power_of
from keras_rvae.support.terminal import cause
from keras_rvae.support.threads import parallel_map

WIDE = 3  # Three times the rate holds the band up to 24 kHz.

_SEGMENT_SECONDS = 30
_FAINTEST_TOP = 1e-6  # A clip with a smaller share of its power above 8 kHz was made at 16 kHz.
_TRIM_DB = 30
_SILENT_PEAK = 1e-12
_FULL_SCALE = 32767
_MOST_MEASURED = 40
_SPEECH_BINS = slice(13, 256)  # from 200 Hz to 4 kHz


class Waveform(NamedTuple):
    """A clip given as an array: `samples` is (channels, samples)."""

    name: str
    samples: np.ndarray
    rate: int


Clip = Path | BinaryIO | Waveform


@dataclass(frozen=True, slots=True)
class Segment:
    """Up to 30 s of one clip, stored as 16-bit samples."""

    clip: int
    folder: str
    offset: int
    length: int
    gain: float  # the gain that brings it to the level that the prior works at
    is_wide: bool = False  # The same sound at 48 kHz follows it in the store, at half the scale.

    def at_48_khz(self) -> "Segment":
        return replace(self, offset=self.offset + 2 * self.length, length=WIDE * self.length, gain=2 * self.gain)


Receiver = Callable[[Segment | None], bool]
"""Is given each new segment, and None between clips. It says whether to read on."""


@dataclass
class _Stored:
    """What became of one clip."""

    name: str
    is_used: bool = False
    fault: str = ""  # why all of it, or its end, was left out
    notice: str = ""


def samples_in(n_frames: int) -> int:
    return WINDOW_LENGTH + (n_frames - 1) * HOP


def chances_by_folder(segments: list[Segment]) -> np.ndarray:
    """Weights that draw folders (speakers, as a rule) by the square root of their duration, so small ones count."""
    per_folder: Counter[str] = Counter()
    for segment in segments:
        per_folder[segment.folder] += segment.length
    return np.array([segment.length / per_folder[segment.folder] ** 0.5 for segment in segments])


class WeightedSampler:
    """Draws from a list of segments, which may still be growing, by the `weights` that a function gives them."""

    def __init__(self, segments: list[Segment], weights: Callable[[list[Segment]], np.ndarray]) -> None:
        self._segments, self._weights, self._cumulative = segments, weights, np.zeros(0)

    def __call__(self, rng: np.random.Generator, count: int = 1) -> list[Segment]:
        if len(self._segments) > 1.02 * len(self._cumulative):
            self._cumulative = np.cumsum(self._weights(list(self._segments)), dtype=float)
        chosen = np.searchsorted(self._cumulative[:-1], rng.random(count) * self._cumulative[-1])
        return [self._segments[index] for index in chosen]


class Corpus:
    """Mono 16 kHz speech without DC offset or silent ends, at one level, read back by crops.

    With `full_band`, clips that have sound above 8 kHz are kept at 48 kHz too.
    """

    def __init__(self, sequence_length: int, normalization: str, *, full_band: bool = False) -> None:
        self.left_out: list[tuple[str, str]] = []
        self.notices: list[str] = []  # warnings of damaged files
        self._shortest = samples_in(sequence_length)
        self._normalization, self._full_band = normalization, full_band
        self._store = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - closed by close()
        self._lock, self._open_file_lock = threading.Lock(), threading.Lock()

    def close(self) -> None:
        self._store.close()

    def read(self, numbered: Iterable[tuple[int, Clip]], arrived: Receiver, *, may_be_short: bool) -> None:
        """Store what is usable of the clips. The rest goes in `left_out` with the reason."""
        store = functools.partial(self._store_clip, arrived=arrived, may_be_short=may_be_short)
        wanted = itertools.takewhile(lambda _: arrived(None), numbered)
        for stored in parallel_map(store, wanted):
            self.left_out += [(stored.name, stored.fault)] if stored.fault else []
            self.notices += [stored.notice] if stored.notice else []

    def crop(self, segment: Segment, start: int, length: int) -> np.ndarray:
        return self.crops([segment], np.array([start]), length)[0]

    def crops(self, segments: list[Segment], starts: np.ndarray, length: int) -> np.ndarray:
        samples = np.empty((len(segments), length), np.int16)
        with self._lock:
            for row, segment, start in zip(samples, segments, starts.tolist(), strict=True):
                self._store.seek(segment.offset + 2 * start)
                self._store.readinto(row.data)
        return samples * np.array([[segment.gain / _FULL_SCALE] for segment in segments], np.float32)

    def dynamic_range(self, segments: list[Segment]) -> float:
        """By how many dB the loud frames lie over the quiet ones in the band of speech: the median of some segments."""
        ranges = []
        for segment in segments[:: 1 + len(segments) // _MOST_MEASURED]:
            frames = power_of(frame_spectra(self.crop(segment, 0, segment.length)))[:, _SPEECH_BINS].sum(axis=1)
            quiet, loud = np.quantile(frames, [0.05, 0.9]) + 1e-20
            ranges.append(10 * np.log10(loud / quiet))
        return float(np.median(ranges))

    def _store_clip(self, numbered: tuple[int, Clip], *, arrived: Receiver, may_be_short: bool) -> _Stored:
        number, clip = numbered
        folder = str(clip.parent) if isinstance(clip, Path) else ""
        shortest, unit = (WINDOW_LENGTH, "frame") if may_be_short else (self._shortest, "training sequence")
        stored, reason = _Stored(name_of(clip)), "silent"
        # Open files may share one position, as the members of an archive do.
        with nullcontext() if isinstance(clip, Path | Waveform) else self._open_file_lock:
            for speech, wide in _decoded(clip, stored, self._full_band):
                if len(speech) >= shortest:
                    stored.is_used = True
                    if not arrived(self._append(speech, wide, number, folder)):
                        break
                elif len(speech):
                    reason = f"shorter than one {unit} of {shortest / RATE:.2f} s"
        if not (stored.is_used or stored.fault):
            stored.fault = reason
        return stored

    def _append(self, speech: np.ndarray, wide: np.ndarray, clip: int, folder: str) -> Segment:
        gain = 1.0
        if self._normalization != "peak":
            gain = (REFERENCE_LEVEL / speech_level(np.abs(frame_spectra(speech)) ** 2)) ** 0.5
        samples = np.rint(np.r_[speech, (wide / 2).clip(-1, 1)] * _FULL_SCALE).astype(np.int16)
        with self._lock:
            offset = self._store.seek(0, os.SEEK_END)
            samples.tofile(self._store)
        return Segment(clip, folder, offset, len(speech), gain, len(wide) > 0)


@dataclass
class TrainingData:
    """The decoded audio of a training."""

    corpus: Corpus
    speech: list[Segment]
    held_out: list[Segment] = field(default_factory=list)
    noise: list[Segment] = field(default_factory=list)
    rooms: list[tuple[np.ndarray, int]] = field(default_factory=list)  # impulse responses, and their rates
    voices: list[Segment] = field(default_factory=list)  # laughs, cries and singing


def _decoded(clip: Clip, stored: _Stored, full_band: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The clip's segments. What is wrong with it goes in `stored`."""
    try:
        if isinstance(clip, Waveform):
            yield from _prepared_segments([clip.samples], clip.rate, full_band)
            return
        with open_audio(clip) as stream:
            yield from _prepared_segments(stream.chunks, stream.rate, full_band)
        if stream.notices.damage:
            stored.notice = notice_for(clip, stream.notices.message())
    except (OSError, ValueError) as error:
        stored.fault = cause(error)


def _prepared_segments(
    chunks: Iterable[np.ndarray], rate: int, full_band: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each segment at 16 kHz, trimmed and with a peak of 1, or empty where it is silent; and at 48 kHz, or empty."""
    length = _SEGMENT_SECONDS * rate
    for block in blocks.split(chunks, length, overlap=0, slack=length // 3):
        channels = block.values[:, : block.values.shape[1] - block.shared].astype(np.float64)
        channels /= np.abs(channels).max() or 1.0
        channels -= channels.mean(axis=1, keepdims=True)
        # The loudest channel: an average would cancel channels of opposite sign.
        loudest = channels[np.argmax(channels.std(axis=1))]
        if np.abs(loudest).max() < _SILENT_PEAK:
            yield loudest[:0], loudest[:0]
            continue
        speech = (loudest if rate == RATE else soxr.resample(loudest, rate, RATE)).astype(np.float32)
        start, end = _loud_span(speech)
        wide, peak = speech[:0], np.abs(speech[start:end]).max(initial=0.0) or 1.0
        if full_band and rate > RATE and _top_share(loudest, rate) > _FAINTEST_TOP:
            wide = np.pad(soxr.resample(loudest.astype(np.float32), rate, WIDE * RATE), (0, WIDE))
        yield speech[start:end] / peak, wide[WIDE * start : WIDE * end] / peak


def _top_share(samples: np.ndarray, rate: int) -> float:
    size = scipy.fft.next_fast_len(len(samples), real=True)
    power = power_of(scipy.fft.rfft(samples.astype(np.float32), size))
    return float(power[int(size * 0.55 * RATE / rate) :].sum() / power.sum())


def _loud_span(speech: np.ndarray) -> tuple[int, int]:
    """The start and the end of what is within 30 dB of the loudest window."""
    if len(speech) < WINDOW_LENGTH:
        return 0, len(speech)
    hops = np.square(speech[: len(speech) // HOP * HOP]).reshape(-1, HOP).sum(axis=1)
    energy = np.convolve(hops, np.ones(WINDOW_LENGTH // HOP), mode="valid")
    loud = np.flatnonzero(energy >= energy.max() * 10 ** (-_TRIM_DB / 10))
    return loud[0] * HOP, loud[-1] * HOP + WINDOW_LENGTH
