"""What users pass for audio: arrays, paths, open files, the records of Hugging Face, and lists of them."""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from keras_rvae.media.read import naming_the_audio, read_with_notice
from keras_rvae.media.sources import is_path
from keras_rvae.signal.arrays import Signal, signal_of
from keras_rvae.signal.limits import check_rate


def is_file(item: object) -> bool:
    """A path, or an open file."""
    return is_path(item) or hasattr(item, "read")


def is_record(item: object) -> bool:
    """Audio as Hugging Face's datasets give it: a dictionary, or a decoder of torchcodec."""
    return isinstance(item, Mapping) or hasattr(item, "get_all_samples")


def as_items(X: Any) -> tuple[list[Any], bool]:
    """The recordings in `X`, and whether it was a collection of them and not a single one."""
    if hasattr(X, "__array__"):
        array = np.asanyarray(X)
        if array.dtype.kind not in "OU":
            return [array], False
        if array.ndim == 0:
            return [array.item()], False
        X = array[:, 0] if array.shape[1:] == (1,) else array  # A table may have one column of paths.
        X = X.tolist()
    if is_file(X) or is_record(X) or isinstance(X, bytes | bytearray | memoryview) or not hasattr(X, "__iter__"):
        return [X], False
    if hasattr(X, "toarray"):
        raise TypeError("sparse input is not supported: audio is a dense array")
    items = list(X)
    if items and all(isinstance(item, int | float | np.number) for item in items):
        return [np.array(items, dtype=None if isinstance(items[0], np.number) else float)], False
    return items, True


@contextmanager
def naming_the_item(index: int | None) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        if index is None:
            raise
        raise (TypeError if isinstance(error, TypeError) else ValueError)(f"item {index}: {error}") from error


def as_signal(item: Any, rate: int) -> Signal:
    """Check one recording. `rate` is that of a bare waveform: a file has its own. Damage gives a warning."""
    signal = read_signal(item, rate)
    while signal.notices:
        warnings.warn(signal.notices.pop(), stacklevel=4)
    return signal


def read_signal(item: Any, rate: int) -> Signal:
    if isinstance(item, Signal):
        return item
    if is_recording := is_record(item):
        item, rate = unpacked(item, rate)
    if is_file(item):
        with naming_the_audio(item):
            samples, rate, notice = read_with_notice(item)
        several = len(samples) > 1  # The result is shaped as soundfile.read gives it.
        shape = samples.shape if several else samples.shape[1:]
        return Signal(samples, rate, shape, several, notices=[notice] if notice else [], is_recording=True)
    return replace(signal_of(item, rate), is_recording=is_recording)


def unpacked(record: Any, rate: int) -> tuple[Any, int]:
    """A record's waveform and rate, or its file if it was not decoded."""
    if not isinstance(record, Mapping):  # A decoder's "array" would be the mean of the channels.
        decoded = record.get_all_samples()
        samples = np.asarray(decoded.data)
        return samples[0] if len(samples) == 1 else samples, check_rate(decoded.sample_rate)
    if record.get("array") is not None and "sampling_rate" in record:
        return record["array"], check_rate(record["sampling_rate"])
    if "array" not in record and (record.get("bytes") or record.get("path")):
        return io.BytesIO(record["bytes"]) if record.get("bytes") else record["path"], rate
    raise TypeError(f"a dictionary of audio needs the keys 'array' and 'sampling_rate', got {list(record)[:8]}")
