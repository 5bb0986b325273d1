"""The listening page and a folder's index. Each is one file with all that it needs."""

import base64
import html
import io
import json
import os
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path
from string import Template
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
import soundfile

from keras_rvae.media.stream import StrPath
from keras_rvae.report.excerpt import Excerpt
from keras_rvae.signal.stft import analyze, hop_at
from keras_rvae.support.atomic import atomic_path
from keras_rvae.support.terminal import printable

_GENERATOR = '<meta name="generator" content="keras-rvae">'
_RECORD = '<meta name="record" content="'
_SHOWN_HERTZ = 8000
_RANGE_DB = 70


class Entry(NamedTuple):
    name: str
    status: str
    message: str
    page: Path | None  # relative to the index


def listening_page(
    title: str, excerpt: Excerpt, remark: str = "", index: str | None = None, record: Mapping[str, Any] | None = None
) -> str:
    """`index` is the address of its folder's index, and `record` what `record_of` will give."""
    seconds, rate = len(excerpt.noisy) / excerpt.rate, excerpt.rate
    sounds = {"Input": excerpt.noisy, "Speech": excerpt.speech, "Removed": excerpt.noisy - excerpt.speech}
    top_hertz = min(_SHOWN_HERTZ, rate / 2)
    levels = {name: _decibels(sound, rate, top_hertz) for name, sound in sounds.items()}
    buttons, panels = [], []
    for number, (name, sound) in enumerate(sounds.items(), 1):
        buttons.append(f'<button type="button" class="choice" aria-pressed="false"><kbd>{number}</kbd> {name}</button>')
        picture = _picture(levels[name] - max(levels["Input"].max(), -100))
        panels.append(_filled("panel.html", name=name, picture=picture, sound=_sound(sound, rate)))
    body = _filled(
        "listen.html",
        about=_text(" ".join([_about(excerpt, seconds), remark]).strip()),
        buttons="\n".join(buttons),
        panels="\n".join(panels),
        seconds=f"{seconds:.3f}",
        kilohertz=f"{top_hertz / 1000:g}",
        script=_template("player.js"),
    )
    return _page(title, body, record, f'<nav><a href="{index}">← All recordings</a></nav>' if index else "")


def index_page(title: str, entries: Iterable[Entry], record: Mapping[str, Any]) -> str:
    rows, n_failed = [], 0
    for name, status, message, page in sorted(entries, key=lambda entry: entry.status != "failed"):
        label = _text(name) if page is None else f'<a href="./{quote(os.fsencode(page.as_posix()))}">{_text(name)}</a>'
        rows.append(f'<tr class="{status}"><td>{label}</td><td>{status}</td><td>{_text(message)}</td></tr>')
        n_failed += status == "failed"
    return _page(
        title, _filled("index.html", about=f"{len(rows)} recordings, {n_failed} failed.", rows="\n".join(rows)), record
    )


def framed(page: str) -> str:
    """For a notebook, where the page's keys and styles must stay its own."""
    style = "width:100%;height:720px;border:0"
    return f'<iframe title="Listen" sandbox="allow-scripts" style="{style}" srcdoc="{html.escape(page)}"></iframe>'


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


def _about(excerpt: Excerpt, seconds: float) -> str:
    whole = excerpt.whole_seconds
    if whole is not None and whole < seconds + 0.1:
        part = f"The whole recording, {seconds:.1f} s"
    else:
        minutes, rest = divmod(round(whole or 0), 60)
        part = f"The first {seconds:.0f} s of {f'{minutes} min {rest} s' if whole else 'a longer recording'}"
    part += f", channel {excerpt.channel + 1} of {excerpt.n_channels}." if excerpt.n_channels > 1 else "."
    way = "louder" if excerpt.gain_db > 0 else "softer"
    return part + (f" It plays {abs(excerpt.gain_db):.0f} dB {way} than it is." if round(excerpt.gain_db) else "")


def _decibels(sound: np.ndarray, rate: int, top_hertz: float) -> np.ndarray:
    spectra = analyze(sound, hop_at(rate) // 2)
    return 20 * np.log10(np.abs(spectra[:, : round(spectra.shape[1] * top_hertz / (rate / 2))].T) + 1e-10)


def _picture(decibels: np.ndarray) -> str:
    from matplotlib.image import imsave

    imsave(image := io.BytesIO(), decibels, -_RANGE_DB, 0, "magma", "jpeg", "lower", pil_kwargs={"quality": 85})
    return base64.b64encode(image.getvalue()).decode()


def _sound(sound: np.ndarray, rate: int) -> str:
    """Lossless, so that what is heard is the enhancer's doing. Every switch is a seek, which in WAV is exact."""
    soundfile.write(encoded := io.BytesIO(), sound.clip(-1, 1), rate, "PCM_16", format="WAV")
    return base64.b64encode(encoded.getvalue()).decode()


def _page(title: str, body: str, record: Mapping[str, Any] | None, navigation: str = "") -> str:
    head = f'{_GENERATOR}\n{_RECORD}{html.escape(json.dumps(record or {}))}">'
    style = _template("style.css")
    return _filled("page.html", generator=head, title=_text(title), style=style, navigation=navigation, body=body)


def _text(text: str) -> str:
    return html.escape(printable(text))


def _filled(template: str, **fields: str) -> str:
    return Template(_template(template)).substitute(fields)


def _template(name: str) -> str:
    return (Path(__file__).parent / "templates" / name).read_text(encoding="utf-8")
