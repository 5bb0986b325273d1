"""What `fit` is given, as a list of files and waveforms."""

import errno
import os
from pathlib import Path
from typing import Any

import numpy as np

from keras_rvae.media.folders import find_audio
from keras_rvae.media.gate import admit, as_items, is_record, naming_the_item, unpacked
from keras_rvae.media.sources import is_path
from keras_rvae.signal.stft import HOP, RATE, WINDOW_LENGTH, synthesize
from keras_rvae.training.corpus import Clip, Waveform


def as_clips(X: Any, y: Any, rate: int) -> list[Clip]:
    """The clips in `y` if that is audio, as in a search over (noisy, clean) pairs, and else those in `X`."""
    if X is None:
        raise ValueError("fit needs clean speech: a folder, paths or waveforms")
    items, is_list = as_items(y if _is_audio(y) else X)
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
    signal = admit(item, rate)
    if signal.is_stft:
        return [Waveform(name, synthesize(row.T, HOP * (row.shape[1] - 1))[None], RATE) for row in signal.rows]
    if signal.transposed:
        return [Waveform(name, signal.rows, rate)]
    return [Waveform(name, row[None], rate) for row in signal.rows]


def _is_audio(y: Any) -> bool:
    """Class labels may be strings too, but they are neither files nor as long as a window."""
    if y is None or not (items := as_items(y)[0]):
        return False
    if is_path(first := items[0]):
        return os.path.isfile(first) or (is_path(y) and os.path.isdir(first))
    if is_record(first) or hasattr(first, "read"):
        return True
    array = np.asarray(first)
    is_labels = array.dtype.kind in "iu" and array.dtype.itemsize == 8
    return array.dtype.kind in "fiuc" and not is_labels and array.size >= WINDOW_LENGTH
