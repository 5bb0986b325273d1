"""A prior with its settings, as plain data that enhances signals and files here or on a worker."""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import joblib
import numpy as np

from keras_rvae.audio.gate import Signal
from keras_rvae.audio.masking import Estimate, Masker, Trace
from keras_rvae.audio.read import StrPath, open_audio
from keras_rvae.audio.road import filter_channels, filter_waveform, limit_attenuation
from keras_rvae.audio.streams import Tap, fork, rechunk, threaded_map
from keras_rvae.audio.write import write_audio
from keras_rvae.inference import EStep
from keras_rvae.inference.compiled import block_frames, estimate_mask
from keras_rvae.models.snapshot import PriorSnapshot
from keras_rvae.separation import Separation
from keras_rvae.settings import InferenceSettings

# Lists, channels and blocks each have their threads. This keeps all of them together to one per core.
_CORES = joblib.cpu_count()
_FREE_CORES = threading.Semaphore(_CORES)
_MOST_THREADS = 16
_CHUNK_FRAMES = 128


@dataclass(frozen=True)
class Enhancement:
    prior: PriorSnapshot
    estep: EStep
    settings: InferenceSettings
    seed: int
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
        objectives = [curve for trace in traces for curve in trace.objectives] or [np.zeros(self.settings.n_iter)]
        return Separation(
            signal.like_input(speech),
            signal.like_input(noise),
            mask.swapaxes(-1, -2) if signal.is_stft and signal.transposed else mask,
            np.mean(objectives, axis=0),
            signal.rate,
        )

    def file(self, source: StrPath, destination: StrPath, advance: Callable[[float], None] | None = None) -> int:
        """Stream one file into another, reporting the share done. Returns how many samples were clipped."""
        with open_audio(source) as stream:

            def enhanced() -> Iterator[np.ndarray]:
                ahead, behind = fork(stream.chunks)
                done, original = 0, Tap(behind)
                for chunk in filter_channels(ahead, stream.channels, stream.rate, self._masker(None)):
                    yield limit_attenuation(original.take_exactly(chunk.shape[1]), chunk, self.max_attenuation_db)
                    done += chunk.shape[1]
                    if advance is not None:
                        advance(min(1.0, done / stream.rate / stream.seconds) if stream.seconds > 0 else 0.0)

            return write_audio(destination, replace(stream, chunks=enhanced()))

    def _speech_rows(self, signal: Signal, traces: list[Trace | None]) -> np.ndarray:
        def enhance(row: int) -> np.ndarray:
            original, mask = signal.as_float(row), self._masker(traces[row])
            # A power of two changes no digit, and keeps the FFT of any finite input finite.
            scale = 2.0 ** min(max(math.frexp(np.abs(original.real).max())[1], -1000), 1000)
            if signal.is_stft:
                chunks = mask(rechunk([original / scale], _CHUNK_FRAMES))
            else:
                chunks = filter_waveform([original / scale], signal.rate, mask)
            filtered = np.concatenate(list(chunks), axis=-1)
            with np.errstate(over="ignore"):  # `like_input` saturates it, and warns
                return limit_attenuation(original / scale, filtered, self.max_attenuation_db) * scale

        return np.stack(list(threaded_map(enhance, range(len(traces)), min(self.n_threads, len(traces)))))

    def _masker(self, trace: Trace | None) -> Masker:
        return Masker(self._estimate, block_frames(self.settings), self.n_threads, trace)

    def _estimate(self, spectra: np.ndarray) -> Estimate:
        with _FREE_CORES:
            return estimate_mask(spectra, self.prior, self.estep, self.settings, self.seed)
