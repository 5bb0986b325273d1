"""The Keras callbacks that pace a training, keep its best weights and report on it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from rich.progress import Progress

from keras_rvae.backend import keras
from keras_rvae.support.terminal import printable

_WARM_UP = 0.02
_COOL_DOWN = 0.8
_FINAL_RATE = 0.01


@dataclass
class Record:
    """How far a training has come."""

    best_weights: list[np.ndarray]
    history: dict[str, list[float]] = field(default_factory=dict)
    progress: float = 0.0  # the share of the learning-rate schedule that is done

    @property
    def epochs(self) -> int:
        return len(self.history.get("val_loss", []))

    @property
    def epochs_since_best(self) -> int:
        return self.epochs - 1 - int(np.argmin(self.history["val_loss"]))

    def at_best(self, curve: str) -> float:
        return self.history[curve][-1 - self.epochs_since_best]


class Pacer(keras.callbacks.Callback):
    """Follows the epochs and the clock, whichever runs out first, and schedules the learning rate if it has a peak."""

    def __init__(self, record: Record, max_epochs: int, peak_rate: float | None, deadline: float) -> None:
        super().__init__()
        self._record, self._max_epochs, self._peak_rate, self._deadline = record, max_epochs, peak_rate, deadline
        # A finished schedule that is given more to do starts again from the share of its epochs.
        self._resumed_at = record.progress if record.progress < 1 else record.epochs / max_epochs
        self._started, self._n_batches = time.monotonic(), 0

    def on_train_batch_begin(self, batch: int, logs: Any = None) -> None:
        now = time.monotonic()
        self._n_batches += 1
        if self._n_batches <= 2:  # The first batch compiles, which would use up a short schedule's warm-up.
            self._started = now
        by_epochs = (self._record.epochs + (batch + 0.5) / self.params["steps"]) / self._max_epochs
        time_used = (now - self._started) / max(self._deadline - self._started, 1e-9)
        by_time = self._resumed_at + (1 - self._resumed_at) * time_used if math.isfinite(self._deadline) else 0.0
        progress = self._record.progress = min(1.0, max(by_epochs, by_time))
        if self._peak_rate is not None:
            decay = min(1.0, _FINAL_RATE + (1 - progress) / _COOL_DOWN)
            self.model.optimizer.learning_rate = self._peak_rate * min(1.0, progress / _WARM_UP) * decay
        if now >= self._deadline:
            self._record.progress = 1.0
            self.model.stop_training = True


class BestKeeper(keras.callbacks.Callback):
    """Early stopping whose state is a `Record`, so that it goes on after a resume, as Keras's does not."""

    def __init__(self, record: Record, patience: int, after_epoch: Callable[[], None]) -> None:
        super().__init__()
        self._record, self._patience, self._after_epoch = record, patience, after_epoch

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        self._check(logs["loss"])

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        self._check(logs["val_loss"])
        names = [tracker.name for tracker in self.model.trackers]
        for name in (*names, *(f"val_{name}" for name in names)):
            self._record.history.setdefault(name, []).append(float(logs[name]))
        if self._record.epochs_since_best == 0:
            self._record.best_weights = self.model.get_weights()
        elif self._record.epochs_since_best >= self._patience:
            self.model.stop_training = True
        self._after_epoch()

    def _check(self, loss: float) -> None:
        if not math.isfinite(loss):
            raise FloatingPointError(f"the loss became non-finite ({float(loss)}) in epoch {self._record.epochs + 1}")


class Reporter(keras.callbacks.Callback):
    """Moves the progress bar, and prints a line for each epoch."""

    def __init__(self, network: str, record: Record, bar: Progress) -> None:
        super().__init__()
        self._record, self._bar, self._task = record, bar, bar.add_task(network, total=1.0)
        self._label = "epoch" if network == "prior" else f"{network}, epoch"

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        description = f"{self._label} {self._record.epochs + 1}, loss {logs['loss']:.1f}"
        self._bar.update(self._task, completed=self._record.progress, description=description)

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        best = " (best)" if self._record.epochs_since_best == 0 else ""
        gain = f", gain {logs['val_gain']:.2f} dB" if "val_gain" in logs else ""
        line = f"{self._label} {epoch + 1}: loss {logs['loss']:.1f}, validation {logs['val_loss']:.1f}{gain}{best}"
        self._bar.console.print(printable(line))
