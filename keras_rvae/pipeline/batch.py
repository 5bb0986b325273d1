"""Enhance many recordings or files, with progress, and with each failure kept to its own."""

import errno
import functools
import os
import stat
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any, NoReturn

from keras_rvae.media.convert import Conversion, Filter, convert
from keras_rvae.media.inputs import as_items, as_signal, is_file, is_record, naming_the_item, read_signal
from keras_rvae.media.jobs import Outcome, vet_jobs
from keras_rvae.media.read import naming_the_audio, notice_for
from keras_rvae.media.sources import Source, is_path, is_pipe
from keras_rvae.media.write import Destination
from keras_rvae.pipeline.workers import n_workers, spread
from keras_rvae.signal.arrays import Signal
from keras_rvae.support.atomic import remove_partials
from keras_rvae.support.interrupts import interruptible
from keras_rvae.support.terminal import explained, progress_bar

Action = Callable[[Signal], Any]

_KILLED = "its worker process was killed, as happens when memory runs out"


def map_recordings(action: Action, X: Any, rate: int, n_jobs: int | None, *, verbose: bool) -> Any:
    """`action` on one recording, or as a list on each of a collection."""
    items, is_list = as_items(X)
    if not is_list:
        return _warned(action(signal := as_signal(items[0], rate)), signal.notices)
    if not items:
        raise ValueError("the list of recordings is empty")
    numbered, results = [(index, _portable(index, item, rate)) for index, item in enumerate(items)], []
    with progress_bar(shown=verbose) as bar:
        answers = spread(functools.partial(_one_recording, action, rate), numbered, n_jobs, _lost_recording)
        for result, notices in bar.track(answers, total=len(items), description="enhancing"):
            results.append(_warned(result, notices))
    return results


def enhance_one_file(
    process: Filter, source: Source, destination: Destination, extension: str | None, *, force: bool
) -> None:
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
        message, _ = convert(Conversion(source, destination, extension), process)
        if message:
            warnings.warn(notice_for(source, message), stacklevel=3)


def enhance_many_files(process: Filter, jobs: list[Outcome], n_jobs: int | None, *, verbose: bool) -> list[Outcome]:
    """Run the pending jobs. The bar counts bytes, which follow duration better than a count of files."""
    outcomes = list(jobs)
    pending = [index for index, job in enumerate(jobs) if job.status == "pending"]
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
        tasks = [
            Conversion(
                jobs[i].source.absolute(),
                jobs[i].destination.absolute(),
                advance=functools.partial(advance, i) if local else None,
            )
            for i in pending
        ]

        def run() -> None:
            with closing(
                spread(functools.partial(_one_file, process), tasks, 1 if local else n_jobs, _lost_file)
            ) as endings:
                for index, ending in zip(pending, endings, strict=True):
                    outcomes[index] = jobs[index].ended(*ending)
                    advance(index, 1.0)

        # joblib's settings belong to the calling thread, and it stops its workers on an interrupt by itself.
        interruptible(run)() if local else run()
    return outcomes


def _warned(result: Any, notices: list[str]) -> Any:
    for notice in notices:
        warnings.warn(notice, stacklevel=5)
    return result


def _portable(index: int, item: Any, rate: int) -> Any:
    """What a worker can be sent. A bad array stops the call here, before the work and not after it."""
    if is_path(item) and not is_pipe(item):
        return os.path.abspath(item)
    with naming_the_item(index):
        signal = read_signal(item, rate)
    return signal if is_file(item) or is_record(item) else item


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


def _one_recording(action: Action, rate: int, numbered: tuple[int, Any]) -> tuple[Any, list[str]]:
    with naming_the_item(numbered[0]):
        signal = read_signal(numbered[1], rate)
        of_damage = list(signal.notices)  # These notices name their file already.
        result = action(signal)
    return result, [notice if notice in of_damage else f"item {numbered[0]}: {notice}" for notice in signal.notices]


def _lost_recording(numbered: tuple[int, Any]) -> NoReturn:
    raise RuntimeError(f"item {numbered[0]}: {_KILLED}")


def _one_file(process: Filter, job: Conversion) -> tuple[Any, ...]:
    try:
        return "done", *convert(job, process)
    except Exception as error:  # No fault in one file may end a folder.
        return "failed", explained(error)


def _lost_file(job: Conversion) -> tuple[Any, ...]:
    return "failed", _KILLED
