"""Spread tasks over threads here, or over the workers of the active joblib backend."""

import functools
import sys
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import Any, TypeVar

import joblib
from joblib.parallel import get_active_backend

from keras_rvae.enhancement.live.stream import LiveEnhancement
from keras_rvae.enhancement.recordings import Enhancement
from keras_rvae.signal.streams import threaded_map

T = TypeVar("T")
U = TypeVar("U")
Enhancer = Enhancement | LiveEnhancement


def n_workers(n_jobs: int | None, n_tasks: int) -> int:
    """How many joblib workers to use: 0 to stay in this process."""
    backend, configured = get_active_backend()
    if _is_cluster(backend) and n_jobs != 1 and n_tasks:
        return max(2, joblib.effective_n_jobs(n_jobs or configured or -1))
    count = min(joblib.effective_n_jobs(n_jobs), n_tasks)
    return count if count > 1 else 0


def spread(
    function: Callable[[Any, T], U], enhancer: Enhancer, tasks: list[T], n_jobs: int | None, killed: Callable[[T], U]
) -> Generator[U, None, None]:
    """The results in the order of the tasks. `killed` answers for a task that takes its worker down with it."""
    if not (workers := n_workers(n_jobs, len(tasks))):
        threads = max(1, min(enhancer.n_threads, len(tasks)))
        yield from threaded_map(functools.partial(function, enhancer), tasks, threads)
        return
    threads = 1 if _is_cluster(get_active_backend()[0]) else max(1, enhancer.n_threads // workers)
    call = _OnWorker(function, enhancer.on_threads(threads))
    done = suspects = 0
    while done < len(tasks):
        # A death does not say whose it was. The tasks that may have been running are tried again, one at a time.
        batch = tasks[done : done + 1] if suspects else tasks[done:]
        try:
            for result in _parallel(workers)(joblib.delayed(call)(_Task(task)) for task in batch):
                done += 1
                yield result
        except Exception as error:
            if not (isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"):
                raise
            if not suspects:
                suspects = 2 * workers
                continue
            yield killed(tasks[done])
            done += 1
        suspects = max(0, suspects - 1)


def _parallel(workers: int) -> joblib.Parallel:
    # "multiprocessing" forks, which hangs TensorFlow's threads, and never notices a dead worker. Loky does its job.
    backend = None if getattr(get_active_backend()[0], "supports_return_generator", False) else "loky"
    return joblib.Parallel(workers, backend, return_as="generator", batch_size=1, max_nbytes=None)


def _is_cluster(backend: object) -> bool:
    return hasattr(backend, "client")


class _Task:
    """Dask would scatter a bare array to one worker, and lose it when that worker dies."""

    def __init__(self, content: Any) -> None:
        self.content = content


class _OnWorker:
    def __init__(self, function: Callable[[Any, Any], Any], enhancer: Enhancer) -> None:
        self._function, self._enhancer = function, enhancer

    def __call__(self, task: _Task) -> Any:
        if (tensorflow := sys.modules.get("tensorflow")) is not None:
            with suppress(RuntimeError):  # it has started already, in an earlier task
                tensorflow.config.threading.set_intra_op_parallelism_threads(self._enhancer.n_threads)
        return self._function(self._enhancer, task.content)
