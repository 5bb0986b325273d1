"""Find the audio in a folder."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from keras_rvae.media.formats import EXTENSIONS, extension_of
from keras_rvae.media.read import open_audio
from keras_rvae.media.sources import is_pipe
from keras_rvae.support.interrupts import interruptible, raise_if_interrupted

_AUDIO_EXTENSIONS = {*EXTENSIONS, "3gp", "aac", "amr", "wma", "wv"}
_TEXT = re.compile(rb"(?!#!AMR|NIST_1A)[^\x00-\x08\x0e-\x1f\xf8-\xff]*")


@interruptible
def find_audio(folder: Path, *, excluding: Path | None = None) -> list[Path]:
    """The audio files under `folder`, sorted, but for hidden ones and the folder `excluding`.

    A subfolder that cannot be listed is returned too, so that it gets reported.
    """
    return list(_walk(folder, frozenset() if excluding is None else frozenset([os.path.realpath(excluding)])))


def audio_under(root: Path, *, excluding: Path | None = None) -> dict[Path, Path]:
    """A folder's audio files, or the one file `root`, each with its name within `root`. There is at least one."""
    root.stat()
    if not root.is_dir():
        return {root: Path(root.name)}
    if not (files := find_audio(root, excluding=excluding)):
        raise ValueError(f"no audio files in {root}")
    return {path: path.relative_to(root) for path in files}


def _walk(folder: Path, barred: frozenset[str]) -> Iterator[Path]:
    barred |= {os.path.realpath(folder)}  # A link may lead back up.
    try:
        entries = sorted(folder.iterdir())
    except OSError:
        yield folder
        return
    for path in entries:
        raise_if_interrupted()
        if path.name.startswith("."):
            continue
        if not os.path.isdir(path):
            if is_audio(path):
                yield path
        elif os.path.realpath(path) not in barred:
            yield from _walk(path, barred)


@interruptible
def is_audio(path: Path) -> bool:
    """The extension decides first, so that a corrupt recording gets reported, and then the content."""
    if is_pipe(path):  # Opening a pipe would wait for a writer.
        return False
    if extension_of(path) in _AUDIO_EXTENSIONS:
        return True
    try:
        with open(path, "rb") as file:  # A corpus may have a transcript for each clip, and decoders are slow to refuse.
            if _TEXT.fullmatch(file.read(2048)):
                return False
        with open_audio(path):
            return True
    except Exception:
        return False
