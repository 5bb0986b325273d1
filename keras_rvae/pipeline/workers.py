"""Spread tasks over threads here, or over the workers of the active joblib backend."""

import contextvars
import sys
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import Any, TypeVar

from keras_rvae.support.threads import N_THREADS, parallel_map, serial_blas, thread_limit

T = TypeVar("T")
U = TypeVar("U")

KILLED = "its worker process was killed, as happens when memory runs out"


def n_workers(n_jobs: int | None, n_tasks: int) -> int:
    """How many joblib workers to use: 0 to stay in this process."""
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):  # It is slow to import, and not configured.
        return 0
    import joblib

    backend, configured = joblib.parallel.get_active_backend()
    if _is_cluster(backend) and n_tasks:
        return max(2, joblib.effective_n_jobs(n_jobs or configured or -1))
    count = min(joblib.effective_n_jobs(n_jobs), n_tasks)
    return count if count > 1 else 0


def spread(
    function: Callable[[T], U], tasks: list[T], n_jobs: int | None, killed: Callable[[T], U]
) -> Generator[U, None, None]:
    """The results in the order of the tasks. `killed` answers for a task that takes its worker down with it."""
    if not (workers := n_workers(n_jobs, len(tasks))):
        yield from parallel_map(function, tasks, min(len(tasks), 8 * N_THREADS))
        return
    import joblib

    active = joblib.parallel.get_active_backend()[0]
    threads = 1 if _is_cluster(active) else max(1, N_THREADS // workers)
    # "multiprocessing" forks, which hangs TensorFlow's threads, and never notices a dead worker. Loky does its job.
    backend = None if getattr(active, "supports_return_generator", False) else "loky"
    done = suspects = 0
    while done < len(tasks):
        # A death does not say whose it was. The tasks that may have been running are tried again, one at a time.
        batch = tasks[done : done + 1] if suspects else tasks[done:]
        try:
            parallel = joblib.Parallel(workers, backend, return_as="generator", batch_size=1, max_nbytes=None)
            for result in parallel(joblib.delayed(_Task(function, task, threads))() for task in batch):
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


def _is_cluster(backend: object) -> bool:
    return hasattr(backend, "client")


class _Task:
    """It holds its item, because Dask would scatter a bare array to one worker, and lose it if that worker died."""

    def __init__(self, function: Callable[[Any], Any], item: Any, n_threads: int) -> None:
        self._function, self._item, self._n_threads = function, item, n_threads

    @serial_blas
    def __call__(self) -> Any:
        if (tensorflow := sys.modules.get("tensorflow")) is not None:
            with suppress(RuntimeError):  # TensorFlow has started already, in an earlier task.
                tensorflow.config.threading.set_intra_op_parallelism_threads(self._n_threads)
        (context := contextvars.copy_context()).run(thread_limit.set, self._n_threads)
        return context.run(self._function, self._item)
