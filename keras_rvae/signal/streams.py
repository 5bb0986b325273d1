"""Plumbing for streams of arrays whose last axis is time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import joblib
import numpy as np

N_THREADS = min(joblib.cpu_count(), 16)  # each holds a block or a file in memory

T = TypeVar("T")
U = TypeVar("U")


class Backlog:
    """What has come and is not used yet."""

    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def append(self, part: np.ndarray) -> None:
        self._parts.append(part)
        self._length += part.shape[-1]

    def peek(self, count: int) -> np.ndarray:
        """The next `count` entries, or all there are. Something must have been appended."""
        if self._parts[0].shape[-1] < count and len(self._parts) > 1:
            self._parts = [np.concatenate(self._parts, axis=-1)]
        return self._parts[0][..., :count]

    def take(self, count: int) -> np.ndarray:
        taken = self.peek(count)
        self._parts[0] = self._parts[0][..., count:]
        self._length -= taken.shape[-1]
        return taken


def start_of(chunks: Iterable[np.ndarray], count: int) -> np.ndarray:
    """The first `count` entries of a stream that is not empty, or all of a shorter one."""
    backlog = Backlog()
    for chunk in chunks:
        backlog.append(chunk)
        if len(backlog) >= count:
            break
    return backlog.take(count)


class Pool:
    """Runs tasks on threads, and gives their results in order. With one thread, it runs them at once."""

    def __init__(self, n_threads: int) -> None:
        self._n_threads = n_threads
        self._executor = ThreadPoolExecutor(n_threads) if n_threads > 1 else None
        self._running: deque[Future] = deque()

    def submit(self, function: Callable[[T], U], item: T) -> list[U]:
        """Returns the oldest result once enough tasks are under way to keep the threads busy."""
        if self._executor is None:
            return [function(item)]
        self._running.append(self._executor.submit(function, item))
        return [self._running.popleft().result()] if len(self._running) > self._n_threads + 1 else []

    def rest(self) -> Iterator:
        while self._running:
            yield self._running.popleft().result()

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(wait=False, cancel_futures=True)


def threaded_map(function: Callable[[T], U], items: Iterable[T], n_threads: int) -> Iterator[U]:
    """`map` on threads, in order. Unlike an executor's, it reads only a few items ahead."""
    pool = Pool(n_threads)
    try:
        for item in items:
            yield from pool.submit(function, item)
        yield from pool.rest()
    finally:
        pool.close()
