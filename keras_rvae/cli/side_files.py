"""The pictures and pages that `enhance` writes beside its outputs."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from keras_rvae.media.jobs import Outcome
from keras_rvae.media.read import open_audio
from keras_rvae.report.excerpt import excerpt_of_files
from keras_rvae.report.pages import Entry, index_page, is_our_page, listening_page, write_page
from keras_rvae.signal.streams import Tap
from keras_rvae.support.terminal import describe, say

if TYPE_CHECKING:
    from keras_rvae import RVAEEnhancer


def plotted(enhancer: "RVAEEnhancer", job: Outcome, seconds: int, *, force: bool) -> Outcome:
    from keras_rvae import plot

    picture = Path(f"{job.destination}.png")
    if picture.exists() and not force:
        return _remarked(job, f"{picture} already exists, and was kept")
    try:
        with open_audio(job.source) as stream:
            start = Tap(chunk[0] for chunk in stream.chunks).take(seconds * stream.rate)
        plot.spectrograms(enhancer.separate(start, sample_rate=stream.rate), picture)
    except (OSError, ValueError) as error:
        return job.ended("failed", f"enhanced, but not drawn: {describe(error)}")
    return job


def reported(job: Outcome, *, force: bool) -> Outcome:
    """An output that was there already gets a page if it has none."""
    page = _page_of(job)
    if job.status == "failed" or (job.status == "skipped" and page.exists()):
        return job
    if not _may_write(page, force):
        return _remarked(job, f"{page} already exists, and was kept")
    try:
        remark = f"Note: {job.message}." if job.status == "done" and job.message else ""
        write_page(page, listening_page(job.source.name, excerpt_of_files(job.source, job.destination), remark))
    except (OSError, ValueError) as error:
        return job.ended("failed", f"enhanced, but its page was not written: {describe(error)}")
    return job


def write_index(folder: Path, jobs: list[Outcome], *, force: bool) -> None:
    if not _may_write(index := folder / "index.html", force):
        say(f"warning: {index} already exists, and was kept", stderr=True)
        return
    entries = [
        Entry(
            job.destination.relative_to(folder).with_name(job.source.name).as_posix(),
            job.status,
            job.message,
            _page_of(job).relative_to(folder) if job.status != "failed" and is_our_page(_page_of(job)) else None,
        )
        for job in jobs
    ]
    write_page(index, index_page(folder.absolute().name, entries))


def _page_of(job: Outcome) -> Path:
    return Path(f"{job.destination}.html")


def _may_write(page: Path, force: bool) -> bool:
    return force or not os.path.lexists(page) or is_our_page(page)


def _remarked(job: Outcome, remark: str) -> Outcome:
    return job.ended(job.status, "; ".join(filter(None, [job.message, remark])))
