"""Messages and progress bars, in which users' text stays text."""

import unicodedata

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

_DIRECTION_OVERRIDES = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")

COLLAPSED = "seems to have collapsed"
"""These words mark a notice whose result should not be trusted."""

FORESEEN = (OSError, ValueError, FloatingPointError, ImportError, MemoryError)


class NothingLearned(UserWarning):
    """A training has changed neither network."""


def printable(text: object) -> str:
    """`text` with control characters and undecodable bytes spelled out, so it cannot drive a terminal."""
    return "".join(
        ascii(letter)[1:-1]
        if unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") or letter in _DIRECTION_OVERRIDES
        else letter
        for letter in str(text)
    )


def console(*, stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def say(text: object, *, stderr: bool = False) -> None:
    console(stderr=stderr).print(printable(text))


def cause(error: BaseException) -> str:
    """An error's message without an error number or a repeated file name."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def explained(error: Exception) -> str:
    """Its cause, and its kind too if it is one that nobody foresaw."""
    return cause(error) if isinstance(error, FORESEEN) else f"unexpected {type(error).__name__}: {cause(error)}"


def describe(error: BaseException) -> str:
    """An error's cause, after the name of its file if it has one."""
    name = getattr(error, "filename", None)
    return cause(error) if name is None else f"{name}: {cause(error)}"


class _Bar(Progress):
    def stop(self) -> None:
        if not self.disable:  # Older versions of rich print an empty line all the same.
            super().stop()


def progress_bar(*, shown: bool) -> Progress:
    """A bar with the time left, on standard error if that is a terminal."""
    screen = console(stderr=True)
    return _Bar(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=screen,
        transient=True,
        disable=not (shown and (screen.is_terminal or screen.is_jupyter)),
    )
