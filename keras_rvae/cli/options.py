"""What the commands share: usage errors, checked numbers and presets."""

import argparse
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from keras_rvae.parameters.settings import DEFAULTS, TABLE, check_values
from keras_rvae.support.terminal import printable

if TYPE_CHECKING:
    from keras_rvae.estimator.enhancer import RVAEEnhancer


class UsageError(Exception):
    """Arguments that cannot work together: exit status 2."""


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def checked(parameter: str, kind: Callable[[str], Any]) -> Callable[[str], Any]:
    """An argparse type that holds a flag to the limits of the enhancer's `parameter`."""

    def convert(text: str) -> Any:
        try:
            check_values(**{parameter: (value := kind(text))})
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error).replace("None or ", "")) from error
        return value

    return convert


def add_parameters(parser: argparse.ArgumentParser, *names: str) -> None:
    """The flags of these parameters of the enhancer. One that is not given keeps the preset's value."""
    for name in names:
        entry, choices = TABLE[name], TABLE[name]["rule"].choices
        options: dict[str, Any]
        if DEFAULTS[name] is True:
            options = {"action": "store_false", "help": f"turn this off: {_as_help(entry['meaning'])}"}
        else:
            options = {"choices": choices} if choices else {"type": checked(name, entry["rule"].kind), "metavar": "N"}
            options["help"] = _as_help(entry["meaning"])
        parser.add_argument(entry["flag"], dest=name, default=None, **options)
    parser.set_defaults(parameter_names=names)


def chosen_parameters(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name in arguments.parameter_names if (value := getattr(arguments, name)) is not None}


def _as_help(meaning: str) -> str:
    """A parameter's meaning, without the sentences that are about Python."""
    text = " ".join(part for part in re.split(r"(?<=\.) ", meaning) if not re.search(r"`|False|None", part))
    return (text[0].lower() + text[1:] if text[1].islower() else text).rstrip(".")


def enhancer_from(preset: str, **parameters: Any) -> "RVAEEnhancer":
    """The preset's enhancer. A parameter that is None keeps the preset's value."""
    from keras_rvae.estimator.enhancer import RVAEEnhancer

    make = RVAEEnhancer if preset in ("default", "em") else getattr(RVAEEnhancer, preset)
    enhancer: RVAEEnhancer = make(**{name: value for name, value in parameters.items() if value is not None})
    return enhancer


def refuse_to_overwrite(path: Path, *, force: bool) -> None:
    if os.path.isdir(path):
        raise UsageError(f"{path} is a folder: name a file")
    if os.path.lexists(path) and not force:
        raise FileExistsError(f"{path} already exists: pass --force to overwrite it")
