"""Enhance many recordings in memory, with progress."""

import functools
import os
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

from keras_rvae.media.inputs import as_items, as_signal, is_file, is_record, naming_the_item, read_signal
from keras_rvae.media.sources import is_path, is_pipe
from keras_rvae.pipeline.workers import KILLED, spread
from keras_rvae.signal.arrays import Signal
from keras_rvae.support.terminal import progress_bar
from keras_rvae.support.threads import serial_blas

Action = Callable[[Signal], Any]


@serial_blas
def map_recordings(action: Action, X: Any, rate: int, n_jobs: int | None, *, verbose: bool) -> Any:
    """`action` on one recording, or as a list on each of a collection."""
    items, is_list = as_items(X)
    if not is_list:
        return _warned(action(signal := as_signal(items[0], rate)), signal.notices)
    if not items:
        raise ValueError("the list of recordings is empty")
    numbered, results = [(index, _portable(index, item, rate)) for index, item in enumerate(items)], []
    with progress_bar(shown=verbose) as bar:
        answers = spread(functools.partial(_one_recording, action, rate), numbered, n_jobs, _lost_recording)
        for result, notices in bar.track(answers, total=len(items), description="enhancing"):
            results.append(_warned(result, notices))
    return results


def _warned(result: Any, notices: list[str]) -> Any:
    for notice in notices:
        warnings.warn(notice, stacklevel=6)
    return result


def _portable(index: int, item: Any, rate: int) -> Any:
    """What a worker can be sent. A bad array stops the call here, before the work and not after it."""
    if is_path(item) and not is_pipe(item):
        return os.path.abspath(item)
    with naming_the_item(index):
        signal = read_signal(item, rate)
    return signal if is_file(item) or is_record(item) else item


def _one_recording(action: Action, rate: int, numbered: tuple[int, Any]) -> tuple[Any, list[str]]:
    with naming_the_item(numbered[0]):
        signal = read_signal(numbered[1], rate)
        of_damage = list(signal.notices)  # These notices name their file already.
        result = action(signal)
    return result, [notice if notice in of_damage else f"item {numbered[0]}: {notice}" for notice in signal.notices]


def _lost_recording(numbered: tuple[int, Any]) -> NoReturn:
    raise RuntimeError(f"item {numbered[0]}: {KILLED}")
