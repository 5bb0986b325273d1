"""The container of model files and checkpoints: a zip of one JSON header and float or integer arrays.

Nothing is compressed, so no entry can ask for more memory than the file's own size, and
nothing is ever unpickled.
"""

import io
import json
import math
import os
import struct
import zipfile
from collections.abc import Mapping
from contextlib import nullcontext
from typing import IO, Any

import numpy as np

from keras_rvae.support.atomic import atomic_path

Archive = str | os.PathLike[str] | io.BytesIO

FORMAT = "keras-rvae"
FORMAT_VERSION = 4

_HEADER = "header.json"
_MAX_HEADER_BYTES = 16 << 20
_MAX_ENTRIES = 10_000
_NPY_START = b"\x93NUMPY\x01\x00"
_DTYPES = ("<f4", "<f8", "<i4", "<i8", "<u4")
_DAMAGE = (zipfile.BadZipFile, EOFError, OSError, RuntimeError, OverflowError, struct.error, UnicodeError)


def write_archive(path: Archive, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    text = json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION, **header}, indent=1, allow_nan=False)
    target = nullcontext(path) if isinstance(path, io.BytesIO) else atomic_path(path)
    with target as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), text)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as entry:
                np.lib.format.write_array(entry, np.asarray(array, order="C"), (1, 0), allow_pickle=False)


def read_archive(path: Archive) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays. Raises ValueError, with the cause, for anything but a sound archive."""
    with path if isinstance(path, io.BytesIO) else open(path, "rb") as file:
        if file.read(4) != b"PK\x03\x04":
            raise ValueError("it is not a keras-rvae model file")
        try:
            with zipfile.ZipFile(file) as archive:
                entries = archive.infolist()
                if _HEADER not in archive.namelist():
                    raise ValueError("it is not a keras-rvae model file")
                header = _read_header(archive)
                _check_sizes(entries, file.seek(0, io.SEEK_END))
                arrays = {}
                for entry in entries:
                    if entry.filename != _HEADER:
                        with archive.open(entry) as content:
                            arrays[entry.filename.removesuffix(".npy")] = _read_array(content, entry)
                return header, arrays
        except _DAMAGE as error:
            raise ValueError(f"it is truncated or corrupt ({error})") from error


def _check_sizes(entries: list[zipfile.ZipInfo], file_size: int) -> None:
    if any(entry.compress_type != zipfile.ZIP_STORED for entry in entries):
        raise ValueError("it has compressed entries, which the format does not allow")
    if len(entries) > _MAX_ENTRIES or sum(max(entry.file_size, entry.compress_size) for entry in entries) > file_size:
        raise ValueError("it declares more or larger arrays than it holds")


def _read_header(archive: zipfile.ZipFile) -> dict[str, Any]:
    _check_sizes([archive.getinfo(_HEADER)], _MAX_HEADER_BYTES)
    try:
        header = json.loads(archive.read(_HEADER))
    except json.JSONDecodeError as error:
        raise ValueError(f"its header is not valid JSON ({error})") from error
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError("it is not a keras-rvae model file")
    version = header.get("format_version")
    if type(version) is not int or version < 1:
        raise ValueError("it has no valid format version")
    if version > FORMAT_VERSION:
        raise ValueError(f"its format version {version} is newer than {FORMAT_VERSION}: upgrade keras-rvae")
    return header


def _read_array(content: IO[bytes], entry: zipfile.ZipInfo) -> np.ndarray:
    if content.read(len(_NPY_START)) != _NPY_START:
        raise ValueError(f"its entry {entry.filename!r} is not a plain array")
    try:
        shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(content)
    except Exception as error:  # NumPy lets the errors of Python's parser through
        raise ValueError(f"its array {entry.filename!r} is corrupt") from error
    if dtype.str not in _DTYPES:
        raise ValueError(f"its entry {entry.filename!r} is not a plain array of numbers")
    if min(shape, default=1) < 1 or math.prod(shape) * dtype.itemsize != entry.file_size - content.tell():
        raise ValueError(f"its array {entry.filename!r} declares a shape, {shape}, that does not match its size")
    return np.frombuffer(content.read(), dtype).reshape(shape, order="F" if fortran_order else "C")
