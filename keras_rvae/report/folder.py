"""The pages beside a folder's outputs, and its index. Each page records what it was made from, so none goes stale."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from keras_rvae.media.folders import find_audio
from keras_rvae.media.jobs import Outcome
from keras_rvae.report.excerpt import Excerpt
from keras_rvae.report.pages import Entry, index_page, listening_page, record_of, write_page

INDEX = "index.html"


def page_of(output: Path) -> Path:
    return Path(f"{output}.html")


def may_write(page: Path, *, force: bool) -> bool:
    return force or not os.path.lexists(page) or record_of(page) is not None


def is_current(output: Path) -> bool:
    """Whether the page beside `output` plays it."""
    return (record_of(page_of(output)) or {}).get("output") == _stamp(output)


def indexed_folder(output: Path) -> Path | None:
    """The nearest one above `output` that has an index of ours."""
    return next((folder for folder in output.absolute().parents if record_of(folder / INDEX) is not None), None)


def write_listening_page(job: Outcome, excerpt: Excerpt, settings: Mapping[str, Any], folder: Path | None) -> None:
    """`folder` has, or will have, the index."""
    message, title, index = job.message if job.status == "done" else "", job.source.name, None
    if folder is not None:
        within = job.destination.absolute().relative_to(folder.absolute())
        title, index = within.with_name(title).as_posix(), "../" * (len(within.parts) - 1) + INDEX
    record = {"output": _stamp(job.destination), "source": job.source.name, "message": message}
    page = listening_page(title, excerpt, job.findings, settings, remark=message, index=index, record=record)
    write_page(page_of(job.destination), page)


def write_index(folder: Path, jobs: list[Outcome]) -> None:
    """It lists every output in `folder`, from this run or an earlier one, and the inputs that have none."""
    folder = folder.absolute()
    earlier = (record_of(folder / INDEX) or {}).get("notes", {})
    notes = {name: note for name, note in earlier.items() if note[1] == "failed" or os.path.exists(folder / name)}
    for job in jobs:
        name = job.destination.absolute().relative_to(folder).as_posix()
        if job.status != "skipped":
            notes[name] = [job.source.name, job.status, job.message]
        elif name in notes and notes[name][1] == "failed":
            del notes[name]
    entries = []
    for name in sorted({*notes, *(path.relative_to(folder).as_posix() for path in find_audio(folder))}):
        record = record_of(page_of(folder / name)) if is_current(folder / name) else None
        known = [record["source"], "done", record["message"]] if record else [Path(name).name, "done", ""]
        source, status, message = notes.get(name, known)
        entries.append(
            Entry(Path(name).with_name(source).as_posix(), status, message, page_of(Path(name)) if record else None)
        )
    write_page(folder / INDEX, index_page(folder.name, entries, {"notes": notes}))


def _stamp(output: Path) -> list[int]:
    status = output.stat() if os.path.exists(output) else None
    return [status.st_size, status.st_mtime_ns] if status else []
