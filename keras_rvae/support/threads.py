"""The one thread pool. Lists, blocks and channels all share it, at any depth, with one thread for each core."""

import contextvars
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")
U = TypeVar("U")

N_THREADS = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 16)

thread_limit = contextvars.ContextVar("thread_limit", default=N_THREADS)
"""A worker process lowers it, to leave cores to the other workers."""

serial_blas: Callable[[T], T] = threadpool_limits.wrap(1, "blas")
"""A decorator for the calls that start work. After each product, BLAS's spare threads would spin on our cores."""

_POOL = ThreadPoolExecutor(max(1, N_THREADS - 1))  # The calling thread works too.


def parallel_map(
    function: Callable[[T], U], items: Iterable[T], ahead: int = 2 * N_THREADS
) -> Generator[U, None, None]:
    """`map` on threads. It holds at most `ahead` items and results at a time.

    While the caller waits, it runs the tasks that no thread has taken. So a task may call this too, with no deadlock.
    """
    if (limit := thread_limit.get()) < N_THREADS:
        ahead = min(ahead, limit)
    if min(ahead, limit) <= 1:
        yield from map(function, items)
        return
    tasks = deque[_Task]()
    try:
        for item in items:
            tasks.append(_Task(function, item))
            _POOL.submit(tasks[-1].run)
            while tasks and (len(tasks) >= ahead or tasks[0].result.done()):
                yield _first_result(tasks)
        while tasks:
            yield _first_result(tasks)
    finally:
        for task in tasks:
            task.claim()


class _Task:
    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self.result, self._claimed = Future[Any](), threading.Lock()
        self._call: Any = (contextvars.copy_context(), function, item)

    def claim(self) -> Any:
        """Only the first to ask gets the call. The pool's queue then holds on to none of its arrays."""
        return vars(self).pop("_call") if self._claimed.acquire(blocking=False) else None

    def run(self) -> None:
        if call := self.claim():
            try:
                self.result.set_result(call[0].run(*call[1:]))
            except BaseException as error:
                self.result.set_exception(error)
                if not isinstance(error, Exception):
                    raise


def _first_result(tasks: deque[_Task]) -> Any:
    for task in tasks:
        if tasks[0].result.done():
            break
        task.run()
    result = tasks[0].result.result()
    del tasks.popleft().result
    return result
