"""Enhance whole recordings: arrays, STFTs and streams. The estimator and the command are both faces on this."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from keras_rvae.media.stream import AudioStream
from keras_rvae.pipeline.blocks import enhanced, spectra_of
from keras_rvae.pipeline.inference import Inference
from keras_rvae.pipeline.method import Method
from keras_rvae.pipeline.networks import guided
from keras_rvae.pipeline.record import Record
from keras_rvae.pipeline.separation import Separation
from keras_rvae.signal.arrays import Signal
from keras_rvae.signal.foreign_stft import as_ours, hop_of
from keras_rvae.signal.level import unit_of
from keras_rvae.signal.limits import FEWEST_FRAMES, joint_count
from keras_rvae.signal.masks import gain, limit_attenuation
from keras_rvae.signal.stft import HOP, RATE, hop_at
from keras_rvae.support.threads import serial_blas

_LARGEST_UNIT = np.float64(2.0**900)  # Another window may raise a peak, which at the end of the range would overflow.


@dataclass(frozen=True)
class Enhancer:
    method: Method

    def speech(self, signal: Signal) -> np.ndarray:
        return signal.like_input(self._speech_rows(signal, Record(signal.notices)))

    def separate(self, signal: Signal) -> Separation:
        speech = self._speech_rows(signal, record := Record(signal.notices, in_full=True))
        mask = np.concatenate([track.mask() for track in record.tracks]).swapaxes(1, 2)
        mask = limit_attenuation(np.ones_like(mask), mask, self.method.max_attenuation_db)
        mask = mask.reshape(*signal.shape[: -2 if signal.is_stft else -1], *mask.shape[1:])
        longest = [curve for curve in record.objectives if len(curve) == max(map(len, record.objectives))]
        return Separation(
            signal.like_input(speech),
            signal.like_input(signal.as_float() - speech),
            mask.swapaxes(-1, -2) if signal.is_stft and signal.transposed else mask,
            np.mean(longest, axis=0) if longest else np.zeros(0),
            signal.rate,
            record.findings(signal.seconds, HOP / RATE if signal.is_stft else hop_at(signal.rate) / signal.rate),
            dict(self.method.settings),
        )

    @serial_blas
    def infer(self, signal: Signal) -> Inference:
        """The recording must fit in one of the method's spans. No linear filter runs, so it is fitted as it is."""
        assert self.method.em is not None
        unit = unit_of(rows := signal.as_float())
        if signal.is_stft:
            X = self._as_ours(rows / unit, signal.notices).swapaxes(1, 2)
        else:
            X, _ = spectra_of(rows / unit, hop_at(signal.rate), is_exact=True)
        guess = guided(X, self.method, is_final=False).speech if self.method.guide else None
        if (run := self.method.em(X, guess, detailed=True)[1]) is None:
            raise ValueError("there is nothing to infer: the recording is silent, or shorter than 0.12 s")
        signal.notices.extend(filter(None, [run.notice]))
        found: dict[str, Any] = {"W": None, "H": None} | run.quantities
        for name in ("power", "speech_variance", "noise_variance", "H"):
            found[name] = None if found[name] is None else found[name] * unit**2
        return Inference(**found)

    def filtered(self, stream: AudioStream) -> AudioStream:
        n_joint = joint_count(self.method.channels, stream.channels, stream.notices.remarks, is_recording=True)
        record, hop, findings = Record(stream.notices.remarks), hop_at(stream.rate), dict[str, Any]()

        def chunks() -> Iterator[np.ndarray]:
            count = 0
            for chunk in enhanced(map(_compact, stream.chunks), hop, n_joint, self.method, record):
                count += chunk.shape[1]
                yield chunk
            findings.update(record.findings(count / stream.rate, hop / stream.rate))

        return replace(stream, chunks=chunks(), findings=findings)

    def _speech_rows(self, signal: Signal, record: Record) -> np.ndarray:
        n_joint = joint_count(self.method.channels, signal.n_channels, signal.notices, is_recording=signal.is_recording)
        rows = signal.as_float()
        if not signal.is_stft:
            chunks = enhanced([rows], hop_at(signal.rate), n_joint, self.method, record)
            return signal.limited(np.concatenate(list(chunks), axis=1), n_joint)
        # An STFT with another window or phase is filtered by the gain that is found for ours.
        ours = self._as_ours(rows, signal.notices)
        speech = np.concatenate(list(enhanced([ours.swapaxes(1, 2)], 1, n_joint, self.method, record)), axis=1)
        return speech.swapaxes(1, 2) if ours is rows else rows * gain(speech.swapaxes(1, 2), ours)

    def _as_ours(self, stfts: np.ndarray, notices: list[str]) -> np.ndarray:
        """The guide reads the phase, so it needs our own STFT. These are (channels, bins, frames)."""
        if stfts.shape[2] < FEWEST_FRAMES:
            return stfts
        unit = unit_of(stfts)
        if (hop := hop_of(max(stfts / unit, key=lambda stft: np.abs(stft).sum()))) != HOP:
            notice = f"this STFT has a hop of {hop}, and the networks know a hop of {HOP}"
            if self.method.guide:
                raise ValueError(f"{notice}: make it with that, or pass the waveform")
            notices.append(notice)
        converted = [as_ours(stft / unit) for stft in stfts] if self.method.guide else []
        if all(stft is None for stft in converted):
            return stfts
        scale = min(unit, _LARGEST_UNIT)
        pairs = zip(stfts, converted, strict=True)
        return np.stack([old * (scale / unit) if new is None else new * scale for old, new in pairs])


def _compact(chunk: np.ndarray) -> np.ndarray:
    """The chunk in single precision if that loses nothing. Many channels then wait in half the memory."""
    is_in_range = 1e-20 < (np.abs(chunk).max() or 1) < 1e20
    return single if is_in_range and np.array_equal(single := chunk.astype(np.float32), chunk) else chunk
