"""Write a file so that its final name never holds a partial one."""

import errno
import os
import secrets
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from keras_rvae.support.interrupts import raise_if_interrupted, remove_if_interrupted


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A hidden, empty file beside `path` to write to, which replaces `path` if the block ends well.

    A link's target is written, and a file that was there passes on its mode and its owner.
    """
    final = Path(os.path.realpath(path))
    if final.is_dir():
        raise IsADirectoryError(f"{path} is a folder")
    if (before := final.stat() if final.exists() else None) and not stat.S_ISREG(before.st_mode):
        raise ValueError(f"{path} is not a regular file")
    final.parent.mkdir(parents=True, exist_ok=True)
    partial = final.with_name(f"{_prefix(final)}{secrets.token_hex(4)}.partial")
    remove_if_interrupted(partial)
    try:
        partial.touch(0o600 if before else 0o666, exist_ok=False)
        yield partial
        with open(partial, "rb+") as file:
            os.fsync(file.fileno())
        if before:
            with suppress(OSError, AttributeError):  # Only root may give a file away, and not on Windows.
                os.chown(partial, before.st_uid, before.st_gid)
            partial.chmod(stat.S_IMODE(before.st_mode))
        raise_if_interrupted()
        partial.replace(final)
    except OSError as error:
        if error.filename is not None and Path(os.fsdecode(error.filename)) == partial:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise
    finally:
        with suppress(OSError):
            partial.unlink()


def remove_partials(path: str | os.PathLike[str]) -> None:
    """Remove the partial files that a killed process left on its way to `path`."""
    final = Path(os.path.realpath(path))
    for partial in final.parent.glob(f"{_prefix(final)}*.partial"):
        partial.unlink(missing_ok=True)


def _prefix(final: Path) -> str:
    return f".{zlib.crc32(os.fsencode(final.name)):08x}"


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now the OSError that writing `path` would raise after a long computation."""
    folder = Path(path).parent
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(folder))
