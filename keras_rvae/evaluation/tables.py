"""CSV files and terminal tables in which a user's text stays text."""

import csv
import math
from collections.abc import Iterable, Sequence

from rich import box
from rich.table import Table
from rich.text import Text

from keras_rvae.media.stream import StrPath
from keras_rvae.support.atomic import atomic_path
from keras_rvae.support.terminal import console, printable

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: StrPath, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with atomic_path(path) as partial, open(partial, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *([_cell(value) for value in row] for row in rows)])


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(*header, box=box.SIMPLE_HEAD, show_edge=False)
    for column in table.columns[1:]:
        column.justify = "right"
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console().print(table)


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return "NaN" if isinstance(value, float) and math.isnan(value) else value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
