"""The pictures and pages that `enhance` writes beside its outputs."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from keras_rvae.cli.choosing import Choice
from keras_rvae.finish.settings import Finish
from keras_rvae.media.jobs import Outcome
from keras_rvae.media.read import open_audio
from keras_rvae.media.sources import is_pipe
from keras_rvae.pipeline.listening import excerpt_of_files
from keras_rvae.report.folder import (
    INDEX,
    indexed_folder,
    is_current,
    may_write,
    page_of,
    write_index,
    write_listening_page,
)
from keras_rvae.report.pages import record_of
from keras_rvae.signal.arrays import signal_of
from keras_rvae.support.interrupts import interruptible
from keras_rvae.support.terminal import explained, say

if TYPE_CHECKING:
    from keras_rvae.pipeline.enhancer import Enhancer


@interruptible
def plotted(enhancer: "Enhancer", start: float, seconds: int, job: Outcome, *, force: bool) -> Outcome:
    from keras_rvae import plot

    picture = Path(f"{job.destination}.png")
    if os.path.lexists(picture) and not force:
        return _remarked(job, f"{picture} already exists, and was kept")
    try:
        with open_audio(job.source, start=start, end=start + seconds) as stream:
            samples = np.concatenate([chunk[0] for chunk in stream.chunks])
        plot.spectrograms(enhancer.separate(signal_of(samples, stream.rate)), picture)
    except Exception as error:
        return job.ended("failed", f"enhanced, but not drawn: {explained(error)}")
    return job


def reported(
    jobs: list[Outcome], folder: Path | None, choice: Callable[[], Choice], finish: Finish, *, asked: bool, force: bool
) -> list[Outcome]:
    """Write the pages if they are `asked` for. Those that are there already follow their outputs in any case."""
    if folder is None or not asked:
        folder = indexed_folder((folder / INDEX) if folder else jobs[0].destination)
    if folder is not None and not may_write(folder / INDEX, force=force):
        say(f"warning: {folder / INDEX} already exists, and was kept", stderr=True)
        folder = None

    def write(job: Outcome) -> None:
        excerpt = excerpt_of_files(job.source, job.destination, finish, lambda: choice().process)
        settings = choice().settings | finish.described() if job.status == "done" else {}
        write_listening_page(job, excerpt, settings, folder)

    jobs = [_with_its_page(job, write, asked=asked, force=force) for job in jobs]
    if folder is not None:
        write_index(folder, jobs)
    return jobs


def drop_page(output: Path) -> None:
    """Remove the page of an output whose input cannot be read again."""
    if record_of(page_of(output)) is not None:
        page_of(output).unlink()


def _with_its_page(job: Outcome, write: Callable[[Outcome], None], *, asked: bool, force: bool) -> Outcome:
    page = page_of(job.destination)
    if job.status == "failed" or (job.status == "skipped" and is_current(job.destination)):
        return job
    if not (asked or record_of(page) is not None):
        return job
    if not may_write(page, force=force):
        return job if job.status == "skipped" else _remarked(job, f"{page} already exists, and was kept")
    try:
        drop_page(job.destination)
        if not is_pipe(job.source):
            write(job)
    except Exception as error:
        return job.ended("failed", f"enhanced, but its page was not written: {explained(error)}")
    return job


def _remarked(job: Outcome, remark: str) -> Outcome:
    return job.ended(job.status, "; ".join(filter(None, [job.message, remark])))
