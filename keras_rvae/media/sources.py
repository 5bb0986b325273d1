"""Paths, pipes and file objects, as binary files to read."""

import errno
import io
import os
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any, BinaryIO, TypeGuard

from keras_rvae.media.stream import StrPath

Source = StrPath | BinaryIO
Span = tuple[int, int]

BLOCK_BYTES = 1 << 20
_MAGIC = (b"RIFF", b"RF64", b"fLaC", b"OggS", b"FORM", b"ID3", b"\x1aE\xdf\xa3")


def is_path(item: object) -> TypeGuard[StrPath]:
    return isinstance(item, str | os.PathLike)


def is_pipe(path: StrPath) -> bool:
    try:
        mode = os.stat(path).st_mode
    except (OSError, ValueError):
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)


def can_seek(file: Any) -> bool:
    """On Windows a pipe says that it can."""
    try:
        is_file = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    except (AttributeError, OSError, ValueError):  # The file is in memory.
        is_file = True
    return is_file and bool(getattr(file, "seekable", bool)())


def name_of(source: Any) -> str:
    name = source if is_path(source) else getattr(source, "name", None)
    return os.fsdecode(name) if isinstance(name, str | bytes | os.PathLike) else "the open file"


class Pipe:
    """A stream that cannot seek. A read returns what has arrived, and does not wait for the rest."""

    def __init__(self, file: Any) -> None:
        self._read, self._ahead = getattr(file, "read1", file.read), b""

    def read(self, size: int) -> bytes:
        if self._ahead:
            data, self._ahead = self._ahead[:size], self._ahead[size:]
            return data
        return _bytes(self._read(size))

    def peek(self, size: int) -> bytes:
        while len(self._ahead) < size and (more := _bytes(self._read(size - len(self._ahead)))):
            self._ahead += more
        return self._ahead[:size]

    def read_fully(self, size: int) -> bytes:
        return self.read(size) if self.peek(size) else b""


def open_binary(source: Source, stack: ExitStack) -> BinaryIO | Pipe:
    """A regular file that is ours to seek in, or a pipe."""
    if not isinstance(source, str | os.PathLike):
        return _from_object(source, stack)
    if os.path.isdir(source):
        raise IsADirectoryError(errno.EISDIR, "Is a folder, not an audio file", os.fspath(source))
    if os.path.exists(source) and not (os.path.isfile(source) or is_pipe(source)):
        raise ValueError("neither a file nor a pipe: save what a device gives to a file first")
    # Opened by descriptor, so that no decoder is misled by the name.
    file = stack.enter_context(open(os.open(source, os.O_RDONLY | getattr(os, "O_BINARY", 0)), "rb", buffering=0))  # noqa: SIM115
    return file if can_seek(file) else Pipe(file)


def spooled(file: Any, stack: ExitStack) -> BinaryIO:
    copy = stack.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
    shutil.copyfileobj(file, copy, BLOCK_BYTES)
    return copy


def size_of(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size


def read_at(file: BinaryIO, position: int, size: int) -> bytes:
    file.seek(position)
    return file.read(size)


def blocks_of(file: BinaryIO, start: int, end: int) -> Iterator[bytes]:
    return (read_at(file, at, min(BLOCK_BYTES, end - at)) for at in range(start, end, BLOCK_BYTES))


def find_all(file: BinaryIO, marker: bytes, start: int) -> Iterator[int]:
    for at in range(start, size_of(file), BLOCK_BYTES):
        block, found = read_at(file, at, BLOCK_BYTES + len(marker) - 1), -1
        while (found := block.find(marker, found + 1)) >= 0:
            yield at + found


def excerpt(file: BinaryIO, spans: Iterable[Span], stack: ExitStack) -> BinaryIO:
    """These ranges of bytes as a file of their own."""
    if (spans := list(spans)) == [(0, size_of(file))]:
        return file
    copy = stack.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
    for start, end in spans:
        copy.writelines(blocks_of(file, start, end))
    return copy


class Cursor:
    """Reads a file from a position of its own, so that several readers can share it."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._position = file, 0

    def read(self, size: int) -> bytes:
        data = read_at(self._file, self._position, size) if self._position < size_of(self._file) else b""
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = 0) -> int:
        if (position := offset + (0, self._position, size_of(self._file))[whence]) < 0:
            return -1
        self._position = position
        return position

    def tell(self) -> int:
        return self._position


def _from_object(file: Any, stack: ExitStack) -> BinaryIO | Pipe:
    if isinstance(file, io.TextIOBase):
        raise TypeError("the file is open in text mode: open it with 'rb'")
    if not can_seek(file):
        return Pipe(file)
    # From where it stands if a recording starts there, and else from its start, as after writing it.
    position = file.tell()
    try:
        file.seek(position if _bytes(file.read(4)).startswith(_MAGIC) else 0)
        return spooled(file, stack)
    finally:
        file.seek(position)


def _bytes(data: object) -> bytes:
    if not isinstance(data, bytes | bytearray):
        raise TypeError("the file does not give bytes: open it with 'rb', and in blocking mode")
    return bytes(data)
