"""Train the prior and then the guide, within one budget of time."""

import math
import time
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from rich.progress import Progress

from keras_rvae.backend import keras
from keras_rvae.media.read import naming_the_audio, read_audio
from keras_rvae.media.sources import name_of
from keras_rvae.media.stream import StrPath
from keras_rvae.parameters.table import TrainingSettings
from keras_rvae.signal.stft import RATE
from keras_rvae.support.terminal import NothingLearned, printable, progress_bar
from keras_rvae.support.threads import serial_blas
from keras_rvae.training.callbacks import BestKeeper, Pacer, Reporter
from keras_rvae.training.checkpoint import State
from keras_rvae.training.corpus import Clip, Corpus, Segment, TrainingData, Waveform
from keras_rvae.training.learner import Learner
from keras_rvae.training.reading import Reading, wait_for
from keras_rvae.training.soap import SOAP, RefreshBases

Clips = Sequence[Clip]

_MAX_NAMED = 20
_CLEAN_RANGE_DB = 22  # Clean read speech has 30 to 60.


@dataclass
class Training:
    """One run of training. `state` is up to date even when `run` raises."""

    state: State
    verbose: bool = False
    callbacks: Sequence[keras.callbacks.Callback] = ()  # These see only the prior's training.
    checkpoint: StrPath | None = None
    parameters: dict[str, Any] = field(default_factory=dict)  # These are stored in the checkpoint.

    @property
    def settings(self) -> TrainingSettings:
        return self.state.prior.settings

    def run(self, clips: Clips, *others: Clips | None, resume: bool) -> None:
        """Train, and leave the prior with the weights of its best epoch.

        `others` are the speech to validate on, the noise, the rooms and the expressive voices.
        """
        validation, noise, rooms, voices = others
        settings, prior, guide = self.settings, self.state.prior, self.state.guide
        deadline = time.monotonic() + 60 * (settings.max_minutes or math.inf)
        if resume and self.checkpoint is not None and Path(self.checkpoint).exists():
            self.state.restore(self.checkpoint)
        corpus = Corpus(settings.sequence_length, prior.model.normalization, full_band=guide is not None)
        try:
            with closing(corpus), progress_bar(shown=self.verbose) as bar, ExitStack() as readings:
                data = self._read(corpus, clips, validation, noise, voices, bar, readings)
                data.rooms = [_response(room) for room in rooms or ()]
                seconds = deadline - time.monotonic()
                amid_guide = guide is not None and guide.record.epochs > 0 and not self._is_over(guide)
                prior_due = not amid_guide and (guide is None or settings.guide_share < 1) and self._has_epochs(prior)
                share = settings.guide_share if prior_due else 1.0
                shortfall = guide.shortfall(data, share * seconds) if guide else ""
                guide_due = guide is not None and settings.guide_share > 0 and self._has_epochs(guide) and not shortfall
                if prior_due:
                    spared = share * seconds if guide_due and math.isfinite(seconds) else 0.0
                    self._train(prior, data, deadline - spared, bar, self.callbacks)
                if guide is not None and guide_due:
                    self._train(guide, data, deadline, bar, ())
        finally:
            prior.model.set_weights(prior.record.best_weights)
        _warn_of_faults(corpus)  # More clips may have been read during the training.
        if guide is not None and settings.guide_share > 0 and not guide.has_learned():
            reason = shortfall or (
                f"it lowered the noise by only {guide.record.at_best('val_gain'):.1f} dB, "
                "as happens when the training is short or the speech is not clean"
            )
            outcome = "is not used" if guide.usable() is None else "stays as it was"
            warnings.warn(
                f"{'' if prior.record.epochs else 'nothing was learned: '}the guide has not trained enough to help, "
                f"and {outcome}: {reason}. Train for longer or on more clean speech, or set guide=False",
                UserWarning if prior.record.epochs else NothingLearned,
                stacklevel=3,
            )

    def _has_epochs(self, learner: Learner) -> bool:
        return learner.record.epochs < self.settings.max_epochs

    def _is_over(self, learner: Learner) -> bool:
        return learner.record.progress >= 1 or not self._has_epochs(learner)

    @serial_blas
    def _train(
        self, learner: Learner, data: TrainingData, deadline: float, bar: Progress, others: Sequence[Any]
    ) -> None:
        batches, validation = learner.prepare(data, self.state.seed)
        is_soap = isinstance(learner.optimizer(), SOAP)
        callbacks = [
            Pacer(learner.record, self.settings.max_epochs, learner.rate if is_soap else None, deadline),
            *([RefreshBases()] if is_soap else []),
            BestKeeper(learner.record, self.settings.patience, self._save),
            *([Reporter(learner.name, learner.record, bar)] if self.verbose else []),
            *others,
        ]
        learner.fit(batches, validation, callbacks)

    def _read(
        self,
        corpus: Corpus,
        clips: Clips,
        validation: Clips | None,
        noise: Clips | None,
        voices: Clips | None,
        bar: Progress,
        readings: ExitStack,
    ) -> TrainingData:
        def started(part: Clips | None, *, may_be_short: bool = False) -> Reading:
            seconds = 60 * (self.settings.max_minutes or math.inf)
            return readings.enter_context(
                closing(Reading(corpus, part or [], self.state.seed, seconds, may_be_short=may_be_short))
            )

        task = bar.add_task("reading", total=None)
        parts = [
            started(clips),
            started(validation),
            started(noise, may_be_short=True),
            started(voices, may_be_short=True),
        ]
        is_whole = wait_for(parts)
        bar.remove_task(task)
        speech, held_out, recorded = parts[0].segments, list(parts[1].segments), parts[2].segments
        left_out = _named(corpus.left_out)
        for given, usable, what in (
            (clips, speech, "speech to train on"),
            (validation, held_out, "speech to validate on"),
            (noise, recorded, "noise to train on"),
            (voices, parts[3].segments, "voices to train on"),
        ):
            if given is not None and not usable:
                raise ValueError(f"no usable {what} ({left_out or 'no audio was found'})")
        _warn_of_faults(corpus)
        if (decibels := corpus.dynamic_range(list(speech))) < _CLEAN_RANGE_DB:
            warnings.warn(
                f"the speech to train on seems noisy: its pauses are only {decibels:.0f} dB under its voice. "
                "The networks would learn to keep that noise, so train on clean speech",
                stacklevel=4,
            )
        if validation is None:
            held_out = split_by_clip(list(speech), self.settings.validation_fraction, self.state.seed)[1]
            parts[0].hold_out(held_out)
        if self.verbose:
            minutes = [sum(segment.length for segment in part) / RATE / 60 for part in (speech, held_out, recorded)]
            summary = f"{minutes[0]:.1f} min of speech to train on, {minutes[1]:.1f} min to validate on"
            summary += f", {minutes[2]:.1f} min of noise" if recorded else ""
            bar.console.print(summary + ("" if is_whole else "; more is read meanwhile"))
        return TrainingData(corpus, speech, held_out, recorded, voices=parts[3].segments)

    def _save(self) -> None:
        if self.checkpoint is not None:
            self.state.save(self.checkpoint, self.parameters)


def _warn_of_faults(corpus: Corpus) -> None:
    """Each fault gets only one warning."""
    left_out = [corpus.left_out.pop(0) for _ in range(len(corpus.left_out))]
    while corpus.notices:
        warnings.warn(corpus.notices.pop(0), stacklevel=3)
    if left_out:
        warnings.warn(f"left out {len(left_out)} of the clips ({_named(left_out)})", stacklevel=3)


def _named(left_out: list[tuple[str, str]]) -> str:
    names = "; ".join(printable(f"{name}: {reason}") for name, reason in left_out[:_MAX_NAMED])
    return names + (f"; and {len(left_out) - _MAX_NAMED} more" if len(left_out) > _MAX_NAMED else "")


def _response(clip: Clip) -> tuple[np.ndarray, int]:
    """The first channel."""
    if isinstance(clip, Waveform):
        samples, rate = clip.samples, clip.rate
    else:
        with naming_the_audio(clip):
            samples, rate = read_audio(clip)
    if not samples[0].any():
        raise ValueError(f"{name_of(clip)}: this room's impulse response is silent")
    return samples[0], rate


def split_by_clip(segments: list[Segment], fraction: float, seed: int) -> tuple[list[Segment], list[Segment]]:
    """Hold out whole clips, so that no recording is on both sides unless there is only one."""
    groups = [segment.clip for segment in segments]
    if len(set(groups)) == 1:
        groups = list(range(len(segments)))
    names = np.unique(groups)
    if len(names) == 1:
        warnings.warn("with one short clip, the validation loss is measured on the training speech", stacklevel=2)
        return segments, segments
    count = min(len(names) - 1, max(1, round(fraction * len(names))))
    held = np.isin(groups, np.random.default_rng(seed).choice(names, count, replace=False))
    return [segments[i] for i in np.flatnonzero(~held)], [segments[i] for i in np.flatnonzero(held)]
