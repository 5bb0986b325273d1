"""A prior with its settings, as plain data that enhances signals and files here or on a worker."""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace

import joblib
import numpy as np

from keras_rvae.enhancement.separation import Separation
from keras_rvae.inference.block import Method
from keras_rvae.inference.compiled import block_frames
from keras_rvae.media.gate import Signal, has_channels_last
from keras_rvae.media.stream import AudioStream
from keras_rvae.signal.masking import Estimate, Masker, Trace
from keras_rvae.signal.road import filter_channels, filter_waveform, limit_attenuation
from keras_rvae.signal.stft import hop_at
from keras_rvae.signal.streams import Tap, fork, rechunk, threaded_map

# Lists, channels and blocks each have their threads. This keeps all of them together to one per core.
_CORES = joblib.cpu_count()
_FREE_CORES = threading.Semaphore(_CORES)
_MOST_THREADS = 16
_CHUNK_FRAMES = 128
_CHUNK_SECONDS = 0.2
_FEWEST_FRAMES = 9  # about 0.12 s. In less there is no telling speech from noise, so it passes as it is


def is_chunk(item: object, rate: int) -> bool:
    """Whether a waveform is so short that it is probably a piece of a stream."""
    if not isinstance(item, np.ndarray) or item.dtype.kind == "c":
        return False
    return bool(item.shape[0 if has_channels_last(item.shape) else -1] < _CHUNK_SECONDS * rate)


@dataclass(frozen=True)
class Enhancement:
    method: Method
    max_attenuation_db: float | None
    n_threads: int = min(_CORES, _MOST_THREADS)

    def speech(self, signal: Signal) -> np.ndarray:
        return signal.like_input(self._speech_rows(signal, [None] * len(signal.rows)))

    def separate(self, signal: Signal) -> Separation:
        traces = [Trace() for _ in signal.rows]
        speech = self._speech_rows(signal, list(traces))
        noise = np.stack([signal.as_float(row) for row in range(len(speech))]) - speech
        mask = np.stack([np.concatenate(trace.masks, axis=1) for trace in traces])
        mask = limit_attenuation(np.ones_like(mask), mask, self.max_attenuation_db)
        mask = mask.reshape(*signal.shape[: -2 if signal.is_stft else -1], *mask.shape[1:])
        objectives = [curve for trace in traces for curve in trace.objectives] or [
            np.zeros(self.method.settings.n_iter)
        ]
        return Separation(
            signal.like_input(speech),
            signal.like_input(noise),
            mask.swapaxes(-1, -2) if signal.is_stft and signal.transposed else mask,
            np.mean(objectives, axis=0),
            signal.rate,
        )

    def filtered(self, stream: AudioStream) -> Iterator[np.ndarray]:
        ahead, behind = fork(stream.chunks)
        original = Tap(behind)
        for chunk in filter_channels(ahead, stream.channels, stream.rate, self._masker(None, stream.findings.remarks)):
            yield limit_attenuation(original.take_exactly(chunk.shape[1]), chunk, self.max_attenuation_db)

    def on_threads(self, n_threads: int) -> "Enhancement":
        return replace(self, n_threads=n_threads)

    def _speech_rows(self, signal: Signal, traces: list[Trace | None]) -> np.ndarray:
        def enhance(row: int) -> np.ndarray:
            original, mask = signal.as_float(row), self._masker(traces[row], signal.notices)
            # A power of two changes no digit, and keeps the FFT of any finite input finite.
            scale = 2.0 ** min(max(math.frexp(np.abs(original.real).max())[1], -1000), 1000)
            if signal.is_stft:
                chunks = mask(rechunk([original / scale], _CHUNK_FRAMES))
            else:
                chunks = filter_waveform([original / scale], signal.rate, mask)
            filtered = np.concatenate(list(chunks), axis=-1)
            if not signal.is_stft and len(original) <= (_FEWEST_FRAMES - 2) * hop_at(signal.rate):
                return original  # nor is its mean an offset
            with np.errstate(over="ignore"):  # `like_input` saturates it, and warns
                return limit_attenuation(original / scale, filtered, self.max_attenuation_db) * scale

        return np.stack(list(threaded_map(enhance, range(len(traces)), min(self.n_threads, len(traces)))))

    def _masker(self, trace: Trace | None, notices: list[str]) -> Masker:
        return Masker(self._estimate, block_frames(self.method.settings), self.n_threads, trace, notices)

    def _estimate(self, spectra: np.ndarray) -> Estimate:
        if spectra.shape[1] < _FEWEST_FRAMES:
            return Estimate(np.ones(spectra.shape, np.float32), np.zeros(self.method.settings.n_iter))
        with _FREE_CORES:
            return self.method.estimate(spectra)
