"""Interrupts that cannot get lost.

Python raises KeyboardInterrupt wherever its main thread happens to be. In a callback that C code has called, the
exception is dropped, and the C code goes on with a read or a write missing. So each one is also put on record, and
nothing gets its final name while there is one on record.
"""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import FrameType
from typing import Any

STOPPING_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]

_on_record: list[BaseException] = []


def raise_if_interrupted() -> None:
    for error in _on_record[:1]:
        raise error


@contextmanager
def keeping_interrupts() -> Iterator[None]:
    """What the handler of a stopping signal raises within the block comes out of the block, whoever catches it."""
    if threading.current_thread() is not threading.main_thread():  # handlers run on no other
        yield
        return
    handlers = {number: signal.getsignal(number) for number in STOPPING_SIGNALS}
    handlers = {number: own for number, own in handlers.items() if callable(own) and not isinstance(own, _Recording)}
    try:
        _install({number: _Recording(own) for number, own in handlers.items()})
        yield
    finally:
        try:
            _install(handlers)
            raise_if_interrupted()
        finally:
            _install(handlers)  # an interrupt may have cut that short
            if handlers:  # this is the outermost block
                _on_record.clear()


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


def _install(handlers: Mapping[Any, Any]) -> None:
    for number, handler in handlers.items():
        signal.signal(number, handler)


class _Recording:
    def __init__(self, handler: Any) -> None:
        self._handler = handler

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self._handler(number, frame)
        except BaseException as error:
            _on_record.append(error)
            # On the way into a callback, ours or soundfile's, nothing could catch it.
            if frame is None or not frame.f_code.co_name.startswith(("called_by_c", "vio_")):
                raise
