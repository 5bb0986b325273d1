"""Enhance one file or many, with progress, and with each failure kept to its own."""

import errno
import functools
import os
import stat
import warnings
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from keras_rvae.finish.settings import Finish
from keras_rvae.media.jobs import Outcome, vet_jobs
from keras_rvae.media.read import naming_the_audio, notice_for
from keras_rvae.media.sources import is_path, is_pipe
from keras_rvae.pipeline.conversion import Conversion, convert
from keras_rvae.pipeline.finish import Filter
from keras_rvae.pipeline.manifest import Manifest
from keras_rvae.pipeline.workers import KILLED, n_workers, spread
from keras_rvae.report.wording import concern
from keras_rvae.support.atomic import remove_partials
from keras_rvae.support.interrupts import interruptible
from keras_rvae.support.terminal import explained, progress_bar
from keras_rvae.support.threads import serial_blas

_Task = tuple[Outcome, Any]  # a job, and the function that is told its progress


@serial_blas
def enhance_one_file(process: Filter, conversion: Conversion, *, force: bool) -> dict[str, Any]:
    """Returns the findings."""
    source, destination = conversion.source, conversion.destination
    if isinstance(source, str | os.PathLike):
        os.stat(source)
    with naming_the_audio(source):
        if _are_one_file(source, destination):
            raise ValueError("its output is the input, which is never overwritten")
        if isinstance(destination, str | os.PathLike):
            (job,) = vet_jobs(
                [Outcome(Path(source if is_path(source) else os.devnull), Path(destination))], force=force
            )
            if job.status == "skipped":
                advice = "The output exists: pass force=True to overwrite it"
                raise FileExistsError(errno.EEXIST, advice, os.fspath(destination))
            if job.status == "failed":
                raise ValueError(job.message)
        message, findings = convert(conversion, process)
        if message:
            warnings.warn(notice_for(source, message), stacklevel=4)
    return findings


@serial_blas
def enhance_many_files(
    process: Filter,
    jobs: list[Outcome],
    n_jobs: int | None,
    finish: Finish = Finish(),  # noqa: B008 - it is frozen
    manifest: Manifest | None = None,
    *,
    verbose: bool,
) -> list[Outcome]:
    """Run the pending jobs. The bar counts bytes, which follow duration better than a count of files."""
    outcomes = manifest.opened(jobs) if manifest else list(jobs)
    # A manifest is complete: of an output that has no line yet, the input is measured again.
    pending = [
        index
        for index, job in enumerate(outcomes)
        if job.status == "pending" or (manifest and job.status == "skipped" and not job.findings)
    ]
    if any(is_pipe(jobs[index].source) for index in pending):
        n_jobs = 1  # A pipe such as /dev/fd/63 exists in this process only.
    sizes = {index: _size(jobs[index].source) for index in pending}
    shares: dict[int, float] = {}
    with progress_bar(shown=verbose) as bar, ExitStack() as stack:
        task = bar.add_task("enhancing", total=sum(sizes.values()))

        def advance(index: int, share: float) -> None:
            bar.advance(task, (share - shares.get(index, 0.0)) * sizes[index])
            shares[index] = share

        # Workers have another working directory, and cannot reach the bar.
        local = n_workers(n_jobs, len(pending)) == 0
        for index in () if local else pending:
            stack.callback(remove_partials, jobs[index].destination)
        tasks = [(_absolute(jobs[i]), functools.partial(advance, i) if local else None) for i in pending]
        one_file = functools.partial(_one_file, process, finish, manifest)

        def run() -> None:
            with closing(spread(one_file, tasks, 1 if local else n_jobs, _lost_file)) as endings:
                for index, ended in zip(pending, endings, strict=True):
                    outcomes[index] = jobs[index].ended(ended.status, ended.message, ended.findings)
                    advance(index, 1.0)

        # joblib's settings belong to the calling thread, and it stops its workers on an interrupt by itself.
        interruptible(run)() if local else run()
    if manifest:
        manifest.close(outcomes)
    return outcomes


def _are_one_file(source: Any, destination: Any) -> bool:
    """Each may be a path or a descriptor, as after `- -o talk.wav < talk.wav`."""
    with suppress(OSError, ValueError, AttributeError):
        first, second = (os.stat(end) if is_path(end) else os.fstat(end.fileno()) for end in (source, destination))
        return stat.S_ISREG(first.st_mode) and os.path.samestat(first, second)
    return False


def _size(path: Path) -> int:
    with suppress(OSError):
        return path.stat().st_size
    return 0


def _absolute(job: Outcome) -> Outcome:
    return replace(job, source=job.source.absolute(), destination=job.destination.absolute())


def _one_file(process: Filter, finish: Finish, manifest: Manifest | None, task: _Task) -> Outcome:
    (job, advance), is_skipped = task, task[0].status == "skipped"
    try:
        message, findings = convert(
            Conversion(job.source, None if is_skipped else job.destination, None, finish, advance), process
        )
        message = "; ".join(filter(None, [message, concern(findings)]))
        job = job.ended("skipped", job.message, findings) if is_skipped else job.ended("done", message, findings)
    except Exception as error:  # No fault in one file may end a folder.
        job = job if is_skipped else job.ended("failed", explained(error))
    if manifest:
        manifest.append(job)
    return job


def _lost_file(task: _Task) -> Outcome:
    return task[0].ended("failed", KILLED)
