"""Interrupts that cannot get lost, with no signal handler of our own.

Python raises KeyboardInterrupt wherever its main thread happens to be. In a callback that C code has called, the
exception is dropped, and the C code goes on with a read or a write missing. So files are read and written on another
thread, while the main one waits and passes an interrupt on.
"""

import contextvars
import functools
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_PATIENCE_SECONDS = 2.0  # A thread that waits for a silent pipe cannot be stopped, so it is left behind.
_POLL_SECONDS = 0.2  # On Windows, no signal ends a wait that has no timeout.


@dataclass
class _Work:
    is_interrupted: bool = False
    partial_files: set[Path] = field(default_factory=set)


_work = contextvars.ContextVar[_Work | None]("work", default=None)


def interruptible(function: Callable[P, T]) -> Callable[P, T]:
    """Decorates a function that reads or writes audio. That stops at its next `raise_if_interrupted`."""

    @functools.wraps(function)
    def waiting(*arguments: P.args, **options: P.kwargs) -> T:
        if threading.current_thread() is not threading.main_thread():
            return function(*arguments, **options)
        work, result, ended = _Work(), Future[T](), threading.Event()

        def run() -> None:
            _work.set(work)
            try:
                result.set_result(function(*arguments, **options))
            except BaseException as error:
                result.set_exception(error)
            ended.set()

        try:
            threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True).start()
            while not ended.wait(_POLL_SECONDS):
                pass
        except BaseException:
            work.is_interrupted = True
            try:
                ended.wait(_PATIENCE_SECONDS)
            finally:
                for path in list(work.partial_files):
                    path.unlink(missing_ok=True)
            raise
        return result.result()

    return waiting


def raise_if_interrupted() -> None:
    if (work := _work.get()) and work.is_interrupted:
        raise KeyboardInterrupt


def remove_if_interrupted(path: Path) -> None:
    if work := _work.get():
        work.partial_files.add(path)


def for_c_code(function: Callable[..., Any], failures: list[BaseException], instead: Any) -> Callable[..., Any]:
    """`function` as a callback that never raises: it adds its failure to `failures`, and returns `instead`."""

    def called_by_c(*arguments: Any) -> Any:
        try:
            raise_if_interrupted()
            return function(*arguments)
        except BaseException as error:
            failures.append(error)
            return instead

    return called_by_c
