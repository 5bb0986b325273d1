"""Train a prior on clips of clean speech."""

import math
import time
import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from rich.progress import Progress

from keras_rvae.audio.read import StrPath
from keras_rvae.audio.stft import RATE
from keras_rvae.backend import keras, tf
from keras_rvae.models import SpeechVAE
from keras_rvae.settings import TrainingSettings
from keras_rvae.terminal import printable, progress_bar
from keras_rvae.training.batches import Batches
from keras_rvae.training.callbacks import BestKeeper, Pacer, Record, Reporter
from keras_rvae.training.checkpoint import restore_checkpoint, save_checkpoint
from keras_rvae.training.corpus import Corpus, Segment, Waveform
from keras_rvae.training.soap import SOAP, RefreshBases

Clips = Sequence[Path | Waveform]

_LEARNING_RATES = {"soap": 5e-3, "adam": 1e-3}
_WARM_START_FACTOR = 0.1
_GRADIENT_NORM = 100.0
_WEIGHT_DECAY = 0.15  # small weights keep the decoder smooth, which the E-step's descent needs
_MAX_VALIDATION_FRAMES = 50_000
_MAX_NAMED = 20


@dataclass
class Training:
    """One run of training. `record` is up to date even when `run` raises."""

    model: SpeechVAE
    settings: TrainingSettings
    seed: int
    verbose: bool = False
    callbacks: Sequence[keras.callbacks.Callback] = ()
    checkpoint: StrPath | None = None
    parameters: dict[str, Any] = field(default_factory=dict)  # stored in the checkpoint

    def __post_init__(self) -> None:
        self.record = Record(self.model.get_weights())

    def run(self, clips: Clips, validation: Clips | None, *, resume: bool) -> None:
        """Train `model`, and leave it with the weights of its best epoch."""
        settings = self.settings
        deadline = time.monotonic() + 60 * (settings.max_minutes or math.inf)
        rate = settings.learning_rate or _LEARNING_RATES[settings.optimizer] * _WARM_START_FACTOR**settings.warm_start
        self._compile(rate)
        if resume and self.checkpoint is not None and Path(self.checkpoint).exists():
            self.record, self.seed = restore_checkpoint(self.checkpoint, self.model)
        corpus = Corpus(settings.sequence_length, self.model.normalization)
        try:
            with closing(corpus), progress_bar(shown=self.verbose) as bar:
                train, held_out = self._read(corpus, clips, validation, bar)
                callbacks = [
                    Pacer(self.record, settings, rate, deadline),
                    *([RefreshBases()] if settings.optimizer == "soap" else []),
                    BestKeeper(self.record, settings.patience, self._save),
                    *([Reporter(self.record, bar)] if self.verbose else []),
                    *self.callbacks,
                ]
                self._fit(self._batches(corpus, train, settings.augment), self._batches(corpus, held_out), callbacks)
        finally:
            self.model.set_weights(self.record.best_weights)

    def _compile(self, rate: float) -> None:
        if self.settings.optimizer == "soap":
            optimizer = SOAP(rate, global_clipnorm=_GRADIENT_NORM, weight_decay=_WEIGHT_DECAY)
            optimizer.exclude_from_weight_decay(var_names=["bias"])
        else:
            optimizer = keras.optimizers.Adam(rate, epsilon=1e-8)
        optimizer.build(self.model.trainable_weights)
        # XLA cannot compile the step in which replicas exchange their gradients.
        self.model.compile(optimizer, jit_compile=not tf.distribute.has_strategy())

    def _read(
        self, corpus: Corpus, clips: Clips, validation: Clips | None, bar: Progress
    ) -> tuple[list[Segment], list[Segment]]:
        train = corpus.add(bar.track(clips, description="reading"))
        held_out = corpus.add(validation or [])
        left_out = "; ".join(printable(f"{name}: {reason}") for name, reason in corpus.left_out[:_MAX_NAMED])
        if len(corpus.left_out) > _MAX_NAMED:
            left_out += f"; and {len(corpus.left_out) - _MAX_NAMED} more"
        if not train or (validation is not None and not held_out):
            purpose = "validate" if train else "train"
            raise ValueError(f"no usable speech to {purpose} on ({left_out or 'no audio was found'})")
        if left_out:
            warnings.warn(f"left out {len(corpus.left_out)} of the clips ({left_out})", stacklevel=2)
        if validation is None:
            train, held_out = split_by_clip(train, self.settings.validation_fraction, self.seed)
        if self.verbose:
            minutes = [sum(segment.length for segment in part) / RATE / 60 for part in (train, held_out)]
            bar.console.print(f"{minutes[0]:.1f} min of speech to train on, {minutes[1]:.1f} min to validate on")
        return train, held_out

    def _batches(self, corpus: Corpus, segments: list[Segment], augment: bool = False) -> Batches:
        shape = (self.settings.batch_size, self.settings.sequence_length)
        return Batches(corpus, segments, shape, augment=augment, corrupt=self.settings.encoder_noise, seed=self.seed)

    def _fit(self, train: Batches, held_out: Batches, callbacks: list[keras.callbacks.Callback]) -> None:
        done, last, steps = self.record.epochs, self.settings.max_epochs, train.per_epoch
        if done >= last:
            return
        frames = self.settings.batch_size * self.settings.sequence_length
        self.model.fit(
            train.dataset(done * steps, (last + 1) * steps),
            validation_data=held_out.dataset(0, min(held_out.per_epoch, -(-_MAX_VALIDATION_FRAMES // frames))),
            initial_epoch=done,
            epochs=last,
            steps_per_epoch=steps,
            callbacks=callbacks,
            shuffle=False,
            verbose=0,
        )

    def _save(self) -> None:
        if self.checkpoint is not None:
            save_checkpoint(self.checkpoint, self.model, self.record, self.seed, self.parameters)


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
