"""A chain as plain data that enhances whole recordings, here or on a worker."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import joblib
import numpy as np

from keras_rvae.enhancement.inference import Inference
from keras_rvae.enhancement.separation import Separation
from keras_rvae.media.stream import AudioStream
from keras_rvae.signal.arrays import Signal
from keras_rvae.signal.chain import Chain, gain, limit_attenuation
from keras_rvae.signal.foreign_stft import as_ours, hop_of
from keras_rvae.signal.runner import FEWEST_FRAMES, Findings, Runner, SpectraRunner
from keras_rvae.signal.stft import HOP
from keras_rvae.signal.streams import threaded_map
from keras_rvae.stages.guide import GuideStage

_MOST_THREADS = 16


@dataclass(frozen=True)
class Enhancement:
    chain: Chain
    n_threads: int = min(joblib.cpu_count(), _MOST_THREADS)
    n_iter: int = 0  # the length of an objective

    def speech(self, signal: Signal) -> np.ndarray:
        return signal.like_input(self._speech_rows(signal, [Findings(signal.notices) for _ in signal.rows]))

    def separate(self, signal: Signal) -> Separation:
        findings = [Findings(signal.notices, masks=[]) for _ in signal.rows]
        speech = self._speech_rows(signal, findings)
        noise = np.stack([signal.as_float(row) for row in range(len(speech))]) - speech
        mask = np.stack([np.concatenate(found.masks or [], axis=2)[:, 0] for found in findings])
        mask = limit_attenuation(np.ones_like(mask), mask, self.chain.max_attenuation_db)
        mask = mask.reshape(*signal.shape[: -2 if signal.is_stft else -1], *mask.shape[1:])
        curves = [curve for found in findings for curve in found.objectives]
        ran = np.mean(curves, axis=0) if curves else np.zeros(0)
        return Separation(
            signal.like_input(speech),
            signal.like_input(noise),
            mask.swapaxes(-1, -2) if signal.is_stft and signal.transposed else mask,
            np.pad(ran, (0, self.n_iter - len(ran)), "edge" if len(ran) else "constant"),
            signal.rate,
            len(ran),
        )

    def infer(self, signal: Signal) -> Inference:
        """For a chain whose one block holds the recording, and whose EM is detailed."""
        self._speech_rows(signal, [findings := Findings(signal.notices)])
        if not findings.quantities:
            raise ValueError("there is nothing to infer: the recording is silent, or shorter than 0.12 s")
        found: dict[str, Any] = {"W": None, "H": None} | findings.quantities[0]
        for name in ("power", "speech_variance", "noise_variance", "H"):
            found[name] = None if found[name] is None else found[name] * _scale_of(signal.as_float(0)) ** 2
        return Inference(**found)

    def filtered(self, stream: AudioStream) -> Iterator[np.ndarray]:
        findings = Findings(stream.findings.remarks)
        return Runner(self.chain, stream.rate, stream.channels, self.n_threads, findings).over(stream.chunks)

    def on_threads(self, n_threads: int) -> "Enhancement":
        return replace(self, n_threads=n_threads)

    def _speech_rows(self, signal: Signal, findings: list[Findings]) -> np.ndarray:
        def enhance(row: int) -> np.ndarray:
            original = signal.as_float(row)
            scale = _scale_of(original)
            if signal.is_stft:
                speech = self._of_stft(original / scale, findings[row])
            else:
                runner = Runner(self.chain, signal.rate, 1, self.n_threads, findings[row])
                speech = np.concatenate(list(runner.over([original[None] / scale])), axis=1)[0]
            with np.errstate(over="ignore"):  # `like_input` saturates it, and warns
                return speech * scale

        return np.stack(list(threaded_map(enhance, range(len(findings)), min(self.n_threads, len(findings)))))

    def _of_stft(self, spectra: np.ndarray, findings: Findings) -> np.ndarray:
        """The guide reads the phase, and so needs our own STFT. Another is filtered by the gain found for ours."""
        ours, is_guided = None, any(isinstance(stage, GuideStage) for stage in self.chain.stages)
        if spectra.shape[1] >= FEWEST_FRAMES:
            if (hop := hop_of(spectra)) != HOP:
                notice = f"this STFT has a hop of {hop}, and the networks know a hop of {HOP}"
                if is_guided:
                    raise ValueError(f"{notice}: make it with that, or pass the waveform")
                findings.notices.append(notice)
            ours = as_ours(spectra) if is_guided else None
        with closing(SpectraRunner(self.chain, self.n_threads, findings)) as runner:
            speech = runner.push((spectra if ours is None else ours)[:, None], last=True)[:, 0]
        speech = speech if ours is None else spectra * gain(speech, ours)
        return limit_attenuation(spectra, speech, self.chain.max_attenuation_db)


def _scale_of(row: np.ndarray) -> float:
    """A power of two changes no digit, and keeps the FFT of any finite input finite."""
    return np.float64(2.0 ** min(max(math.frexp(np.abs(row.real).max())[1], -1000), 1000))
