"""A chain as plain data that enhances whole recordings, here or on a worker."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from keras_rvae.enhancement.inference import Inference
from keras_rvae.enhancement.separation import Separation
from keras_rvae.media.stream import AudioStream
from keras_rvae.signal.arrays import Signal
from keras_rvae.signal.chain import Chain, are_joint, gain, limit_attenuation
from keras_rvae.signal.foreign_stft import as_ours, hop_of
from keras_rvae.signal.level import unit_of
from keras_rvae.signal.runner import FEWEST_FRAMES, Findings, Runner, SpectraRunner
from keras_rvae.signal.stft import HOP
from keras_rvae.signal.streams import N_THREADS, threaded_map


@dataclass(frozen=True)
class Enhancement:
    chain: Chain
    n_threads: int = N_THREADS
    n_iter: int = 0  # the length of an objective

    def speech(self, signal: Signal) -> np.ndarray:
        return signal.like_input(self._speech_rows(signal)[0])

    def separate(self, signal: Signal) -> Separation:
        speech, findings = self._speech_rows(signal, with_masks=True)
        noise = signal.as_float(slice(None)) - speech
        mask = np.concatenate([np.concatenate(found.masks or [], axis=2).swapaxes(0, 1) for found in findings])
        mask = limit_attenuation(np.ones_like(mask), mask, self.chain.max_attenuation_db)
        mask = mask.reshape(*signal.shape[: -2 if signal.is_stft else -1], *mask.shape[1:])
        curves = [curve for found in findings for curve in found.objectives]
        whole = [np.pad(curve, (0, self.n_iter - len(curve)), "edge") for curve in curves if len(curve)]
        return Separation(
            signal.like_input(speech),
            signal.like_input(noise),
            mask.swapaxes(-1, -2) if signal.is_stft and signal.transposed else mask,
            np.mean(whole, axis=0) if whole else np.zeros(self.n_iter),
            signal.rate,
            max(map(len, curves), default=0),
        )

    def infer(self, signal: Signal) -> Inference:
        """For a chain whose one block holds the recording, and whose EM is detailed."""
        (findings,) = self._speech_rows(signal)[1]
        if not findings.quantities:
            raise ValueError("there is nothing to infer: the recording is silent, or shorter than 0.12 s")
        found: dict[str, Any] = {"W": None, "H": None} | findings.quantities[0]
        scale = unit_of(signal.as_float(0))
        for name in ("power", "speech_variance", "noise_variance", "H"):
            found[name] = None if found[name] is None else found[name] * scale**2
        return Inference(**found)

    def filtered(self, stream: AudioStream) -> Iterator[np.ndarray]:
        findings = Findings(stream.findings.remarks)
        joint = are_joint(self.chain.channels, stream.channels, findings.notices, is_recording=True)
        runner = Runner(self.chain, stream.rate, stream.channels, self.n_threads, findings, joint=joint)
        return runner.over(stream.chunks)

    def on_threads(self, n_threads: int) -> "Enhancement":
        return replace(self, n_threads=n_threads)

    def _speech_rows(self, signal: Signal, *, with_masks: bool = False) -> tuple[np.ndarray, list[Findings]]:
        joint = are_joint(self.chain.channels, signal.n_channels, signal.notices, is_recording=signal.is_recording)
        size = signal.n_channels if joint else 1
        findings = [Findings(signal.notices, [] if with_masks else None) for _ in signal.rows[::size]]

        def enhance(scene: int) -> np.ndarray:
            original = signal.as_float(slice(scene * size, (scene + 1) * size))
            scale = unit_of(original)
            if signal.is_stft:
                speech = self._of_stfts(original / scale, findings[scene])
            else:
                runner = Runner(self.chain, signal.rate, size, self.n_threads, findings[scene], joint=joint)
                speech = np.concatenate(list(runner.over([original / scale])), axis=1)
            with np.errstate(over="ignore"):  # `like_input` saturates it, and warns
                return speech * scale

        scenes = threaded_map(enhance, range(len(findings)), min(self.n_threads, len(findings)))
        return np.concatenate(list(scenes)), findings

    def _of_stfts(self, stfts: np.ndarray, findings: Findings) -> np.ndarray:
        """A chain that reads the phase needs our own STFT. Another is filtered by the gain found for ours."""
        chain, ours = self.chain, None
        if stfts.shape[2] >= FEWEST_FRAMES:
            loudest = stfts[np.abs(stfts).sum(axis=(1, 2)).argmax()]
            if (hop := hop_of(loudest)) != HOP:
                notice = f"this STFT has a hop of {hop}, and the networks know a hop of {HOP}"
                if chain.reads_phase:
                    raise ValueError(f"{notice}: make it with that, or pass the waveform")
                findings.notices.append(notice)
            converted = [as_ours(stft) for stft in stfts] if chain.reads_phase else []
            if any(stft is not None for stft in converted):
                ours = np.stack([old if new is None else new for old, new in zip(stfts, converted, strict=True)])
        with closing(SpectraRunner(chain, self.n_threads, findings, joint=len(stfts) > 1)) as runner:
            speech = runner.push((stfts if ours is None else ours).swapaxes(0, 1), last=True).swapaxes(0, 1)
        speech = speech if ours is None else stfts * gain(speech, ours)
        return limit_attenuation(stfts, speech, chain.max_attenuation_db)
