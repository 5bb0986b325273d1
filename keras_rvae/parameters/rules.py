"""Which values a parameter takes."""

import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Rule(NamedTuple):
    accepts: Callable[[Any], bool]
    wanted: str
    kind: Callable[[str], Any] = int  # how to read it from a command line
    choices: tuple[str, ...] = ()


def number(low: float, high: float, *, whole: bool = False) -> Rule:
    kind = numbers.Integral if whole else numbers.Real
    limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
    return Rule(
        lambda value: isinstance(value, kind) and not isinstance(value, bool) and low <= value <= high,  # type: ignore[operator]
        f"{'an integer' if whole else 'a number'} {limits}",
        int if whole else float,
    )


def one_of(*names: str) -> Rule:
    return Rule(
        lambda value: isinstance(value, str) and value in names, f"one of {', '.join(map(repr, names))}", str, names
    )


def optional(rule: Rule) -> Rule:
    return Rule(lambda value: value is None or rule.accepts(value), f"None or {rule.wanted}", rule.kind)


def pair_of(rule: Rule) -> Rule:
    return Rule(
        lambda value: isinstance(value, list | tuple) and len(value) == 2 and all(map(rule.accepts, value)),
        f"a pair, each {rule.wanted}",
    )


SWITCH = Rule(lambda value: isinstance(value, bool | np.bool_), "True or False")
CHECKED_ELSEWHERE = Rule(lambda value: True, "")
WORKERS = Rule(
    lambda value: value is None or (isinstance(value, numbers.Integral) and value != 0), "None or a non-zero integer"
)
LEVEL = Rule(lambda value: isinstance(value, numbers.Integral | np.bool_), "an integer or a boolean")
SEED = Rule(
    lambda value: optional(number(0, 2**32 - 1, whole=True)).accepts(value) or isinstance(value, np.random.RandomState),
    "None, an integer from 0 to 2**32 - 1, or a RandomState",
)
