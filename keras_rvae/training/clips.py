"""What `fit` is given, as a list of files and waveforms."""

import errno
import os
from pathlib import Path
from typing import Any

import numpy as np

from keras_rvae.media.folders import find_audio
from keras_rvae.media.inputs import as_items, as_signal, is_record, naming_the_item, unpacked
from keras_rvae.media.sources import is_path
from keras_rvae.signal.stft import HOP, RATE, WINDOW_LENGTH, synthesize
from keras_rvae.training.corpus import Clip, Waveform

_FEWEST_LEVELS = 16


def as_clips(X: Any, y: Any, rate: int) -> list[Clip]:
    """The clips in `y` if that is audio, as in a search over (noisy, clean) pairs, and else those in `X`."""
    if X is None:
        raise ValueError("fit needs clean speech: a folder, paths or waveforms")
    items, is_list = as_items(X)
    n_recordings = len(items) if is_list else len(items[0]) if np.ndim(items[0]) > 1 else 1
    if _is_audio(y, n_recordings):
        items, is_list = as_items(y)
    clips: list[Clip] = []
    for index, item in enumerate(items):
        with naming_the_item(index if is_list else None):
            item, item_rate = unpacked(item, rate) if is_record(item) else (item, rate)
            if hasattr(item, "read"):
                clips.append(item)
            elif not is_path(item):
                clips += _waveforms(item, item_rate, f"item {index}")
            elif not (is_list or os.path.exists(item)):
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), os.fspath(item))
            else:
                clips += find_audio(Path(item)) if os.path.isdir(item) else [Path(item)]
    return clips


def _waveforms(item: Any, rate: int, name: str) -> list[Waveform]:
    signal = as_signal(item, rate)
    if signal.is_stft:
        return [Waveform(name, synthesize(row.T, HOP * (row.shape[1] - 1))[None], RATE) for row in signal.rows]
    if signal.transposed:
        return [Waveform(name, signal.rows, rate)]
    return [Waveform(name, row[None], rate) for row in signal.rows]


def _is_audio(y: Any, n_recordings: int) -> bool:
    """Class labels may be strings too, but they are neither files nor as long as a window."""
    items, is_list = as_items(y)
    if y is None or not items:
        return False
    if is_path(first := items[0]):
        return os.path.isfile(first) or (is_path(y) and os.path.isdir(first))
    if is_record(first) or hasattr(first, "read"):
        return True
    array = np.asarray(first)
    if array.dtype.kind not in "fiuc" or array.size < WINDOW_LENGTH:
        return False
    # Labels and targets come one for each recording, and a waveform swings both ways through many values.
    is_one_each = not is_list and len(array) == n_recordings
    values = np.unique(array) if array.dtype.kind != "c" and array.any() else np.arange(-_FEWEST_LEVELS, 0)
    is_classes = len(values) < _FEWEST_LEVELS or (values[0] >= 0 and array.ndim == 1 and array.dtype != np.uint8)
    return not (is_classes or (is_one_each and (array.ndim == 1 or array.shape[1] < WINDOW_LENGTH)))
