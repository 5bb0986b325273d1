"""Which input goes to which output, so that no file is lost."""

import errno
import os
import tempfile
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from keras_rvae.media.folders import find_audio
from keras_rvae.media.formats import EXTENSIONS, check_extension, check_limits, extension_of
from keras_rvae.media.read import open_audio
from keras_rvae.media.sources import is_pipe
from keras_rvae.media.stream import StrPath
from keras_rvae.support.interrupts import interruptible


@dataclass(frozen=True)
class Outcome:
    """What became of one input. `status` is "done", "skipped" or "failed", and "pending" before it runs."""

    source: Path
    destination: Path
    status: str = "pending"
    message: str = ""
    findings: dict[str, Any] = field(default_factory=dict, hash=False)

    def ended(self, status: str, message: str = "", findings: dict[str, Any] | None = None) -> "Outcome":
        return replace(self, status=status, message=message, findings=findings or self.findings)


def plan_jobs(sources: Iterable[StrPath], folder: StrPath, extension: str | None, *, force: bool) -> list[Outcome]:
    """Mirror files and folders into `folder`, with every refusal settled before any work starts."""
    if extension is not None:
        check_extension(extension := extension.lower().lstrip("."))
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise NotADirectoryError(errno.ENOTDIR, "The output is not a folder", os.fspath(folder))
    pairs = (
        (source, Path(folder) / _output_name(source, relative, extension))
        for source, relative in _inputs(map(Path, sources), Path(folder))
    )
    unique = {(os.path.realpath(source), destination): (source, destination) for source, destination in pairs}
    return vet_jobs([Outcome(*pair) for pair in unique.values()], force=force)


def vet_jobs(jobs: list[Outcome], *, force: bool, protected: Iterable[Path] = ()) -> list[Outcome]:
    """Fail each job that would destroy an input, a `protected` file or another's output; skip those done."""
    inputs = {_identity(path) for path in (*protected, *(job.source for job in jobs))}
    outputs = _output_identities([job.destination for job in jobs])
    claims = Counter(outputs[job.destination] for job in jobs)

    def vetted(job: Outcome) -> Outcome:
        if not os.path.exists(job.source):
            return job.ended("failed", os.strerror(errno.ENOENT))
        if _identity(job.destination) in inputs:
            return job.ended("failed", f"its output, {job.destination}, is an input, which is never overwritten")
        if claims[outputs[job.destination]] > 1:
            return job.ended("failed", f"another input has the same output, {job.destination}")
        if os.path.lexists(job.destination) and not (force or is_pipe(job.destination)):
            return job.ended("skipped", f"{job.destination} already exists")
        return job

    return [vetted(job) for job in jobs]


def _inputs(sources: Iterable[Path], output: Path) -> Iterator[tuple[Path, Path]]:
    """Each input, and its path within the output."""
    for source in sources:
        if not os.path.isdir(source):
            yield source, Path(source.name)
            continue
        for path in find_audio(source, excluding=output):
            yield path, Path(source.absolute().name) if path == source else path.relative_to(source)


def _output_name(source: Path, relative: Path, extension: str | None) -> Path:
    if extension is None and _can_keep_format(source):
        return relative
    return relative.with_name(f"{relative.stem}.{extension or 'wav'}")


@interruptible
def _can_keep_format(source: Path) -> bool:
    if (extension := extension_of(source)) not in EXTENSIONS:
        return False
    if extension == "wav" or is_pipe(source):
        return True
    with suppress(Exception), open_audio(source) as stream:
        try:
            check_limits(extension, stream)
        except ValueError:
            return False
    return True


def _output_identities(paths: list[Path]) -> dict[Path, object]:
    """On a Mac's disk or a memory card, two names that differ only in case or in Unicode's form are one file."""
    folded = {path: unicodedata.normalize("NFC", os.path.realpath(path)).casefold() for path in paths}
    counts = Counter(folded.values())
    return {
        path: name if counts[name] > 1 and _ignores_case(path) else _identity(path) for path, name in folded.items()
    }


def _ignores_case(path: Path) -> bool:
    folder = next(parent for parent in path.absolute().parents if os.path.isdir(parent))
    with suppress(OSError), tempfile.NamedTemporaryFile(prefix=".case", dir=folder) as probe:
        return os.path.exists(folder / Path(probe.name).name.upper())
    return False


def _identity(path: Path) -> tuple[int, int] | str:
    """Equal for two paths to one file, through symbolic or hard links too."""
    try:
        status = path.stat()
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(os.path.realpath(path))
