"""The pictures and pages that `enhance` writes beside its outputs."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from keras_rvae.media.jobs import Outcome
from keras_rvae.media.read import open_audio
from keras_rvae.media.sources import is_pipe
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
from keras_rvae.signal.blocks import start_of
from keras_rvae.support.interrupts import interruptible
from keras_rvae.support.terminal import explained, say

if TYPE_CHECKING:
    from keras_rvae.pipeline.enhancer import Enhancer


@interruptible
def plotted(enhancer: "Enhancer", job: Outcome, seconds: int, *, force: bool) -> Outcome:
    from keras_rvae import plot

    picture = Path(f"{job.destination}.png")
    if os.path.lexists(picture) and not force:
        return _remarked(job, f"{picture} already exists, and was kept")
    try:
        with open_audio(job.source) as stream:
            start = start_of(stream.chunks, seconds * stream.rate)[0]
        plot.spectrograms(enhancer.separate(signal_of(start, stream.rate)), picture)
    except Exception as error:
        return job.ended("failed", f"enhanced, but not drawn: {explained(error)}")
    return job


def reported(jobs: list[Outcome], folder: Path | None, *, asked: bool, force: bool) -> list[Outcome]:
    """Write the pages if they are `asked` for. Those that are there already follow their outputs in any case."""
    if folder is None or not asked:
        folder = indexed_folder((folder / INDEX) if folder else jobs[0].destination)
    if folder is not None and not may_write(folder / INDEX, force=force):
        say(f"warning: {folder / INDEX} already exists, and was kept", stderr=True)
        folder = None
    jobs = [_with_its_page(job, folder, asked=asked, force=force) for job in jobs]
    if folder is not None:
        write_index(folder, jobs)
    return jobs


def drop_page(output: Path) -> None:
    """Remove the page of an output whose input cannot be read again."""
    if record_of(page_of(output)) is not None:
        page_of(output).unlink()


def _with_its_page(job: Outcome, folder: Path | None, *, asked: bool, force: bool) -> Outcome:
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
            write_listening_page(job, folder)
    except Exception as error:
        return job.ended("failed", f"enhanced, but its page was not written: {explained(error)}")
    return job


def _remarked(job: Outcome, remark: str) -> Outcome:
    return job.ended(job.status, "; ".join(filter(None, [job.message, remark])))
