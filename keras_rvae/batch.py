"""Many recordings or files: on threads here, or on the workers of the active joblib backend."""

import errno
import functools
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import joblib
from joblib.parallel import get_active_backend

from keras_rvae.audio.gate import Signal, admit, as_items, is_path, naming_the_item
from keras_rvae.audio.read import StrPath, naming_the_audio
from keras_rvae.audio.samples import clipping_notice
from keras_rvae.audio.streams import threaded_map
from keras_rvae.backend import tf
from keras_rvae.enhancement import Enhancement
from keras_rvae.file_jobs import Outcome, vet_jobs
from keras_rvae.terminal import cause, progress_bar

T = TypeVar("T")
U = TypeVar("U")
Method = Callable[[Enhancement, Signal], Any]


def map_recordings(
    method: Method, enhancement: Enhancement, X: Any, rate: int, n_jobs: int | None, *, verbose: bool
) -> Any:
    """`method` on one recording, or as a list on each of a collection."""
    items, is_list = as_items(X)
    if not is_list:
        return method(enhancement, admit(items[0], rate))
    if not items:
        raise ValueError("the list of recordings is empty")
    for index, item in enumerate(items):
        if not is_path(item):
            with naming_the_item(index):
                admit(item, rate)  # a bad array stops the call before the work, not after it
    numbered = [(index, os.path.abspath(item) if is_path(item) else item) for index, item in enumerate(items)]
    with progress_bar(shown=verbose) as bar:
        results = _spread(functools.partial(_one_recording, method, rate), enhancement, numbered, n_jobs)
        return list(bar.track(results, total=len(items), description="enhancing"))


def enhance_one_file(enhancement: Enhancement, source: StrPath, destination: StrPath, *, force: bool) -> None:
    os.stat(source)
    (job,) = vet_jobs([Outcome(Path(source), Path(destination))], force=force)
    if job.status == "skipped":
        raise FileExistsError(
            errno.EEXIST, "The output exists: pass force=True to overwrite it", os.fspath(destination)
        )
    with naming_the_audio(source):
        if job.status == "failed":
            raise ValueError(job.message)
        if clipped := enhancement.file(source, destination):
            warnings.warn(clipping_notice(clipped), stacklevel=3)


def enhance_many_files(
    enhancement: Enhancement, jobs: list[Outcome], n_jobs: int | None, *, verbose: bool
) -> list[Outcome]:
    """Run the pending jobs. The bar counts bytes, which follow duration better than a count of files."""
    outcomes = list(jobs)
    pending = [index for index, job in enumerate(jobs) if job.status == "pending"]
    sizes = {index: _size(jobs[index].source) for index in pending}
    shares: dict[int, float] = {}
    over = threading.Event()
    with progress_bar(shown=verbose) as bar, ExitStack() as stack:
        stack.callback(over.set)
        task = bar.add_task("enhancing", total=sum(sizes.values()))

        def advance(index: int, share: float) -> None:
            if over.is_set():  # Ctrl-C reaches only the main thread
                raise KeyboardInterrupt
            bar.advance(task, (share - shares.get(index, 0.0)) * sizes[index])
            shares[index] = share

        # Workers have another working directory, and cannot reach the bar.
        local = _n_workers(n_jobs, len(pending)) == 0
        tasks = [
            (
                jobs[i].source.absolute(),
                jobs[i].destination.absolute(),
                functools.partial(advance, i) if local else None,
            )
            for i in pending
        ]
        for index, (status, message) in zip(pending, _spread(_one_file, enhancement, tasks, n_jobs), strict=True):
            outcomes[index] = jobs[index].ended(status, message)
            advance(index, 1.0)
    return outcomes


def _size(path: Path) -> int:
    with suppress(OSError):
        return path.stat().st_size
    return 0


def _one_recording(method: Method, rate: int, enhancement: Enhancement, numbered: tuple[int, Any]) -> Any:
    with naming_the_item(numbered[0]):
        return method(enhancement, admit(numbered[1], rate))


def _one_file(enhancement: Enhancement, task: tuple[Path, Path, Callable[[float], None] | None]) -> tuple[str, str]:
    try:
        clipped = enhancement.file(*task)
    except (OSError, ValueError, FloatingPointError, MemoryError) as error:
        return "failed", cause(error)
    return "done", clipping_notice(clipped) if clipped else ""


def _n_workers(n_jobs: int | None, n_tasks: int) -> int:
    """How many joblib workers to use: 0 to stay in this process."""
    backend, configured = get_active_backend()
    if _is_cluster(backend) and n_jobs != 1 and n_tasks:
        return max(2, joblib.effective_n_jobs(n_jobs or configured or -1))
    count = min(joblib.effective_n_jobs(n_jobs), n_tasks)
    return count if count > 1 else 0


def _is_cluster(backend: object) -> bool:
    return hasattr(backend, "client")


def _spread(
    function: Callable[[Enhancement, T], U], enhancement: Enhancement, tasks: list[T], n_jobs: int | None
) -> Iterable[U]:
    """The results in the order of the tasks."""
    if not (workers := _n_workers(n_jobs, len(tasks))):
        return threaded_map(
            functools.partial(function, enhancement), tasks, max(1, min(enhancement.n_threads, len(tasks)))
        )
    threads = 1 if _is_cluster(get_active_backend()[0]) else max(1, enhancement.n_threads // workers)
    call = _OnWorker(function, replace(enhancement, n_threads=threads))
    parallel = joblib.Parallel(workers, return_as="generator", batch_size=1, max_nbytes=None)
    results: Iterator[U] = parallel(joblib.delayed(call)(_Task(task)) for task in tasks)
    return results


class _Task:
    """Dask would scatter a bare array to one worker, and lose it when that worker dies."""

    def __init__(self, content: Any) -> None:
        self.content = content


class _OnWorker:
    def __init__(self, function: Callable[[Enhancement, Any], Any], enhancement: Enhancement) -> None:
        self._function, self._enhancement = function, enhancement

    def __call__(self, task: _Task) -> Any:
        with suppress(RuntimeError):  # TensorFlow has started already, in an earlier task
            tf.config.threading.set_intra_op_parallelism_threads(self._enhancement.n_threads)
        return self._function(self._enhancement, task.content)
