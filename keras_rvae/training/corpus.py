"""A corpus of clean speech, decoded once into a temporary file so that memory stays flat."""

import os
import tempfile
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr

from keras_rvae.audio import blocks
from keras_rvae.audio.level import REFERENCE_LEVEL, speech_level
from keras_rvae.audio.read import open_audio
from keras_rvae.audio.stft import HOP, RATE, WINDOW_LENGTH, frame_spectra
from keras_rvae.terminal import cause

_SEGMENT_SECONDS = 30
_TRIM_DB = 30
_SILENT_PEAK = 1e-12
_FULL_SCALE = 32767


class Waveform(NamedTuple):
    """A clip given as an array: `samples` is (channels, samples)."""

    name: str
    samples: np.ndarray
    rate: int


@dataclass(frozen=True, slots=True)
class Segment:
    """Up to 30 s of one clip, stored as 16-bit samples."""

    clip: int
    folder: str
    offset: int
    length: int
    gain: float  # to the level that the prior works at


def samples_in(n_frames: int) -> int:
    return WINDOW_LENGTH + (n_frames - 1) * HOP


class Corpus:
    """Mono 16 kHz speech without DC offset or silent ends, at one level, read back by crops."""

    def __init__(self, sequence_length: int, normalization: str) -> None:
        self.left_out: list[tuple[str, str]] = []
        self._shortest = samples_in(sequence_length)
        self._normalization = normalization
        self._store = tempfile.TemporaryFile()  # noqa: SIM115 - closed by close()
        self._lock = threading.Lock()

    def close(self) -> None:
        self._store.close()

    def add(self, clips: Iterable[Path | Waveform]) -> list[Segment]:
        """Store what is usable of `clips`. The rest goes in `left_out` with the reason."""
        segments: list[Segment] = []
        for number, clip in enumerate(clips):
            name, folder = (str(clip), str(clip.parent)) if isinstance(clip, Path) else (clip.name, "")
            reason, kept = "silent", []
            for speech in self._read(clip, name):
                if len(speech) >= self._shortest:
                    kept.append(self._append(speech, number, folder))
                elif len(speech):
                    reason = f"shorter than one training sequence of {self._shortest / RATE:.2f} s"
            if not kept and not (self.left_out and self.left_out[-1][0] == name):
                self.left_out.append((name, reason))
            segments += kept
        return segments

    def crop(self, segment: Segment, start: int, length: int) -> np.ndarray:
        samples = self._load(segment.offset + 2 * start, length)
        return samples * np.float32(segment.gain / _FULL_SCALE)

    def _read(self, clip: Path | Waveform, name: str) -> Iterator[np.ndarray]:
        try:
            if isinstance(clip, Path):
                with open_audio(clip) as stream:
                    yield from _prepared_segments(stream.chunks, stream.rate)
            else:
                yield from _prepared_segments([clip.samples], clip.rate)
        except (OSError, ValueError) as error:
            self.left_out.append((name, cause(error)))

    def _append(self, speech: np.ndarray, clip: int, folder: str) -> Segment:
        power = np.abs(frame_spectra(speech)) ** 2
        gain = 1.0 if self._normalization == "peak" else (REFERENCE_LEVEL / speech_level(power)) ** 0.5
        offset = self._store.seek(0, os.SEEK_END)
        self._store.write(np.rint(speech * _FULL_SCALE).astype(np.int16).tobytes())
        return Segment(clip, folder, offset, len(speech), gain)

    def _load(self, offset: int, count: int) -> np.ndarray:
        with self._lock:
            self._store.seek(offset)
            return np.frombuffer(self._store.read(2 * count), np.int16)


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
