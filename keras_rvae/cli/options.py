"""What the commands share: usage errors, checked numbers and presets."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from keras_rvae.settings import check_values
from keras_rvae.terminal import printable

if TYPE_CHECKING:
    from keras_rvae.estimator import RVAEEnhancer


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


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=checked("random_state", int), default=0, help="of the random draws (default: 0)")


def enhancer_from(preset: str, **parameters: Any) -> "RVAEEnhancer":
    """The preset's enhancer. A parameter that is None keeps the preset's value."""
    from keras_rvae.estimator import RVAEEnhancer

    makers: dict[str, Any] = {"default": RVAEEnhancer, "fast": RVAEEnhancer.fast, "paper": RVAEEnhancer.paper}
    enhancer: RVAEEnhancer = makers[preset](**{name: value for name, value in parameters.items() if value is not None})
    return enhancer


def refuse_to_overwrite(path: Path, *, force: bool) -> None:
    if os.path.isdir(path):
        raise UsageError(f"{path} is a folder: name a file")
    if os.path.lexists(path) and not force:
        raise FileExistsError(f"{path} already exists: pass --force to overwrite it")
