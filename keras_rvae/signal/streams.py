"""Plumbing for streams of arrays whose last axis is time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

import numpy as np

T = TypeVar("T")
U = TypeVar("U")


class Tap:
    """Reads a stream in amounts of the caller's choice."""

    def __init__(self, chunks: Iterable[np.ndarray]) -> None:
        self._chunks = iter(chunks)
        self._rest: list[np.ndarray] = []

    def take(self, count: int) -> np.ndarray | None:
        """The next `count` entries, fewer at the end, and then None."""
        held = sum(part.shape[-1] for part in self._rest)
        while held < count and (chunk := next(self._chunks, None)) is not None:
            self._rest.append(chunk)
            held += chunk.shape[-1]
        if not held:
            return None
        joined = self._rest[0] if len(self._rest) == 1 else np.concatenate(self._rest, axis=-1)
        self._rest = [joined[..., count:]] if held > count else []
        return joined[..., :count]

    def take_exactly(self, count: int) -> np.ndarray:
        taken = self.take(count)
        if taken is None or taken.shape[-1] != count:
            raise RuntimeError("a stream ended before the one that it runs beside")
        return taken


def rechunk(chunks: Iterable[np.ndarray], length: int) -> Iterator[np.ndarray]:
    tap = Tap(chunks)
    while (chunk := tap.take(length)) is not None:
        yield chunk


def fork(items: Iterable[T], count: int = 2) -> list[Iterator[T]]:
    """Like `itertools.tee`, but frees each item once every side has had it, not 57 at a time."""
    source = iter(items)
    queues: list[deque[T]] = [deque() for _ in range(count)]

    def side(own: deque[T]) -> Iterator[T]:
        while True:
            for item in islice(source, 0 if own else 1):
                for queue in queues:
                    queue.append(item)
            if not own:
                return
            yield own.popleft()

    return [side(queue) for queue in queues]


def threaded_map(function: Callable[[T], U], items: Iterable[T], n_threads: int) -> Iterator[U]:
    """`map` on threads, in order. Unlike an executor's, it reads only a few items ahead."""
    if n_threads == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(n_threads)
    running: deque[Future[U]] = deque()
    try:
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > n_threads + 1:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
