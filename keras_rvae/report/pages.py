"""The listening page and a folder's index. Each is one file with all that it needs."""

import base64
import html
import json
import os
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import jinja2

from keras_rvae.media.stream import StrPath
from keras_rvae.report.excerpt import Excerpt
from keras_rvae.report.panels import panels_of
from keras_rvae.report.wording import clock, facts
from keras_rvae.support.atomic import atomic_path
from keras_rvae.support.terminal import printable

_GENERATOR = '<meta name="generator" content="keras-rvae">'
_RECORD = '<meta name="record" content="'
_SHOWN_HERTZ = 8000
_STRIP_PLACES = 600  # Stretches that lie nearer than one of these places of the strip are drawn as one.


def _as_text(value: Any) -> Any:
    """A file's name may hold control characters, and bytes that UTF-8 cannot."""
    return printable(value) if type(value) is str and not value.isprintable() else value


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("keras_rvae.report"), autoescape=True, trim_blocks=True, finalize=_as_text
)
_TEMPLATES.filters |= {"clock": clock, "base64": lambda data: base64.b64encode(data).decode()}


class Entry(NamedTuple):
    name: str
    status: str
    message: str
    page: Path | None  # relative to the index

    @property
    def address(self) -> str:
        return quote(os.fsencode((self.page or Path()).as_posix()))


def listening_page(
    title: str,
    excerpt: Excerpt,
    findings: Mapping[str, Any],
    settings: Mapping[str, Any],
    *,
    remark: str = "",
    index: str | None = None,
    record: Mapping[str, Any] | None = None,
) -> str:
    """`index` is the address of its folder's index, and `record` what `record_of` will give."""
    seconds, top_hertz = len(excerpt.noisy) / excerpt.rate, min(_SHOWN_HERTZ, excerpt.rate / 2)
    stretches = {"Speech": excerpt.voices.tolist()} | {
        lane: [(stretch["start"], stretch["end"]) for stretch in findings.get(key, [])]
        for lane, key in (("Music", "music"), ("Repairs", "repaired"), ("Removals", "removed"))
    }
    return _TEMPLATES.get_template("listen.html").render(
        title=title,
        index=index,
        record=json.dumps(record or {}),
        remark=remark,
        excerpt=excerpt,
        seconds=seconds,
        is_a_part=excerpt.whole_seconds > seconds + 0.1,
        lanes={lane: _marks(times, excerpt.whole_seconds) for lane, times in stretches.items()},
        played=_marks([(excerpt.start, excerpt.start + seconds)], excerpt.whole_seconds)[0],
        panels=panels_of(excerpt, top_hertz),
        top_hertz=top_hertz,
        facts=findings and facts(findings),
        settings=settings,
    )


def index_page(title: str, entries: Iterable[Entry], record: Mapping[str, Any]) -> str:
    entries = sorted(entries, key=lambda entry: entry.status != "failed")
    return _TEMPLATES.get_template("index.html").render(title=title, entries=entries, record=json.dumps(record))


def framed(page: str) -> str:
    """For a notebook, where the page's keys and styles must stay its own."""
    return _TEMPLATES.get_template("frame.html").render(page=page)


def write_page(path: StrPath, page: str) -> None:
    with atomic_path(path) as partial:
        partial.write_text(page, encoding="utf-8")


def record_of(path: Path) -> dict[str, Any] | None:
    """What a page records of its making. None unless it is a page of ours."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return None
    with open(path, encoding="utf-8", errors="replace") as file:
        if _GENERATOR not in file.read(512):
            return None
        file.seek(0)
        line = next((line for line in islice(file, 8) if line.startswith(_RECORD)), "")
    try:
        return dict(json.loads(html.unescape(line[len(_RECORD) :].rpartition('">')[0])))
    except (TypeError, ValueError):  # from an earlier release
        return {}


def _marks(stretches: Iterable[tuple[float, float]], seconds: float) -> list[dict[str, Any]]:
    joined, scale = list[list[float]](), 100 / max(seconds, 1e-3)
    for start, end in stretches:
        if joined and start - joined[-1][1] < seconds / _STRIP_PLACES:
            joined[-1][1] = max(joined[-1][1], end)
        else:
            joined.append([start, end])
    return [
        {
            "left": round(scale * a, 2),
            "width": round(scale * (min(b, seconds) - a), 2),
            "times": f"{clock(a)}-{clock(b)}",
        }
        for a, b in joined
    ]
