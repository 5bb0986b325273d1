"""Clean speech and recorded noise, decoded once into a temporary file so that memory stays flat."""

import functools
import os
import tempfile
import threading
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple

import joblib
import numpy as np
import soxr

from keras_rvae.media.read import notice_for, open_audio
from keras_rvae.media.sources import name_of
from keras_rvae.signal import blocks
from keras_rvae.signal.level import REFERENCE_LEVEL, speech_level
from keras_rvae.signal.stft import HOP, RATE, WINDOW_LENGTH, frame_spectra
from keras_rvae.signal.streams import threaded_map
from keras_rvae.support.terminal import cause

_SEGMENT_SECONDS = 30
_TRIM_DB = 30
_SILENT_PEAK = 1e-12
_FULL_SCALE = 32767
_MOST_THREADS = 8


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
    gain: float  # to the level that the prior works at


@dataclass
class _Stored:
    """What became of one clip."""

    name: str
    segments: list[Segment] = field(default_factory=list)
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


class Corpus:
    """Mono 16 kHz speech without DC offset or silent ends, at one level, read back by crops."""

    def __init__(self, sequence_length: int, normalization: str) -> None:
        self.left_out: list[tuple[str, str]] = []
        self._shortest = samples_in(sequence_length)
        self._normalization = normalization
        self._store = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - closed by close()
        self._lock, self._open_file_lock = threading.Lock(), threading.Lock()

    def close(self) -> None:
        self._store.close()

    def add(self, clips: Iterable[Clip], *, is_noise: bool = False) -> list[Segment]:
        """Store what is usable of `clips`. The rest goes in `left_out` with the reason."""
        segments: list[Segment] = []
        store = functools.partial(self._store_clip, is_noise=is_noise)
        for stored in threaded_map(store, enumerate(clips), min(joblib.cpu_count(), _MOST_THREADS)):
            segments += stored.segments
            if stored.fault:
                self.left_out.append((stored.name, stored.fault))
            if stored.notice:
                warnings.warn(stored.notice, stacklevel=2)
        return segments

    def crop(self, segment: Segment, start: int, length: int) -> np.ndarray:
        return self.crops([segment], np.array([start]), length)[0]

    def crops(self, segments: list[Segment], starts: np.ndarray, length: int) -> np.ndarray:
        samples = np.empty((len(segments), length), np.int16)
        with self._lock:
            for row, segment, start in zip(samples, segments, starts.tolist(), strict=True):
                self._store.seek(segment.offset + 2 * start)
                self._store.readinto(row.data)
        return samples * np.array([[segment.gain / _FULL_SCALE] for segment in segments], np.float32)

    def _store_clip(self, numbered: tuple[int, Clip], *, is_noise: bool) -> _Stored:
        number, clip = numbered
        folder = str(clip.parent) if isinstance(clip, Path) else ""
        shortest, unit = (WINDOW_LENGTH, "frame") if is_noise else (self._shortest, "training sequence")
        stored, reason = _Stored(name_of(clip)), "silent"
        # Open files may share one position, as the members of an archive do.
        with nullcontext() if isinstance(clip, Path | Waveform) else self._open_file_lock:
            for speech in _decoded(clip, stored):
                if len(speech) >= shortest:
                    stored.segments.append(self._append(speech, number, folder))
                elif len(speech):
                    reason = f"shorter than one {unit} of {shortest / RATE:.2f} s"
        if not (stored.segments or stored.fault):
            stored.fault = reason
        return stored

    def _append(self, speech: np.ndarray, clip: int, folder: str) -> Segment:
        gain = 1.0
        if self._normalization != "peak":
            gain = (REFERENCE_LEVEL / speech_level(np.abs(frame_spectra(speech)) ** 2)) ** 0.5
        samples = np.rint(speech * _FULL_SCALE).astype(np.int16)
        with self._lock:
            offset = self._store.seek(0, os.SEEK_END)
            samples.tofile(self._store)
        return Segment(clip, folder, offset, len(speech), gain)


def _decoded(clip: Clip, stored: _Stored) -> Iterator[np.ndarray]:
    """The clip's segments. What is wrong with it goes in `stored`."""
    try:
        if isinstance(clip, Waveform):
            yield from _prepared_segments([clip.samples], clip.rate)
            return
        with open_audio(clip) as stream:
            yield from _prepared_segments(stream.chunks, stream.rate)
        if stream.findings.damage:
            stored.notice = notice_for(clip, stream.findings.message())
    except (OSError, ValueError) as error:
        stored.fault = cause(error)


def _prepared_segments(chunks: Iterable[np.ndarray], rate: int) -> Iterator[np.ndarray]:
    """Each segment at 16 kHz, trimmed and with a peak of 1; empty where it is silent."""
    length = _SEGMENT_SECONDS * rate
    for block in blocks.split(chunks, length, overlap=0, slack=length // 3):
        channels = block.samples[:, : block.samples.shape[1] - block.shared].astype(np.float64)
        channels /= np.abs(channels).max() or 1.0
        channels -= channels.mean(axis=1, keepdims=True)
        # The loudest channel: an average would cancel channels of opposite sign.
        speech = channels[np.argmax(channels.std(axis=1))]
        if np.abs(speech).max() < _SILENT_PEAK:
            yield speech[:0]
            continue
        speech = _trim((speech if rate == RATE else soxr.resample(speech, rate, RATE)).astype(np.float32))
        yield speech / (np.abs(speech).max(initial=0.0) or 1.0)


def _trim(speech: np.ndarray) -> np.ndarray:
    """Drop the start and the end where they stay 30 dB under the loudest window."""
    if len(speech) < WINDOW_LENGTH:
        return speech
    hops = np.square(speech[: len(speech) // HOP * HOP]).reshape(-1, HOP).sum(axis=1)
    energy = np.convolve(hops, np.ones(WINDOW_LENGTH // HOP), mode="valid")
    loud = np.flatnonzero(energy >= energy.max() * 10 ** (-_TRIM_DB / 10))
    return speech[loud[0] * HOP : loud[-1] * HOP + WINDOW_LENGTH]
