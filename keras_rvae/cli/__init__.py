"""The command line. Each command imports what it needs as it runs, so that --help answers at once."""

import argparse
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from keras_rvae import __version__
from keras_rvae.support.terminal import FORESEEN, describe, say

_INTERRUPTED = 130
_STOPPING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def build_parser() -> argparse.ArgumentParser:
    from keras_rvae.cli import demo, enhance, evaluate, export, microphone, mix, train
    from keras_rvae.cli.options import Parser

    parser = Parser(
        prog="keras-rvae",
        description="Remove noise from speech with a recurrent variational autoencoder.",
        epilog="Exit status: 0 done, 1 some input failed, 2 wrong usage.",
    )
    parser.add_argument("--version", action="version", version=f"keras-rvae {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (demo, enhance, microphone, train, mix, evaluate, export):
        name, summary = module.__name__.rpartition(".")[2], module.SUMMARY
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        module.add_arguments(command)
        command.set_defaults(run=module.run, parser=command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if "numpy" not in sys.modules:  # Our own threads use the cores, and those of BLAS would only spin beside them.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from keras_rvae.cli.options import UsageError

    arguments = build_parser().parse_args(argv)
    if threading.current_thread() is threading.main_thread():
        # These stop it as Ctrl-C does, so that partial files are removed. One that nohup ignores stays ignored.
        for number in _STOPPING_SIGNALS:
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(arguments.run(arguments))
    except UsageError as error:
        return int(arguments.parser.error(str(error)))
    except BrokenPipeError:  # The reader has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Otherwise Python complains as it exits.
        return 0
    except FORESEEN as error:
        say(f"error: {describe(error)}", stderr=True)
        return 1
    except KeyboardInterrupt:
        with suppress(OSError):  # After SIGHUP there may be no terminal.
            say("interrupted", stderr=True)
        return _INTERRUPTED


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}", stderr=True)
