"""Write a file so that its final name never holds a partial one."""

import errno
import os
import secrets
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A hidden path beside `path` to write to, which replaces `path` if the block ends well."""
    final = Path(path)
    if final.is_dir():
        raise IsADirectoryError(f"{final} is a folder")
    if final.exists() and not final.is_file():
        raise ValueError(f"{final} is not a regular file")
    final.parent.mkdir(parents=True, exist_ok=True)
    partial = final.with_name(f"{_prefix(final)}{secrets.token_hex(4)}.partial")
    try:
        yield partial
        with open(partial, "rb+") as file:
            os.fsync(file.fileno())
        partial.replace(final)
    finally:
        partial.unlink(missing_ok=True)


def remove_partials(path: str | os.PathLike[str]) -> None:
    """Those that a killed process left on its way to `path`."""
    for partial in Path(path).parent.glob(f"{_prefix(Path(path))}*.partial"):
        partial.unlink(missing_ok=True)


def _prefix(final: Path) -> str:
    return f".{zlib.crc32(os.fsencode(final.name)):08x}"


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now the OSError that writing `path` would raise after a long computation."""
    folder = Path(path).parent
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(folder))
