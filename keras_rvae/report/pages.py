"""The listening page and a folder's index. Each is one file with all that it needs."""

import base64
import html
import io
import os
from collections.abc import Iterable
from pathlib import Path
from string import Template
from typing import NamedTuple
from urllib.parse import quote

import numpy as np
import soundfile

from keras_rvae.media.stream import StrPath
from keras_rvae.report.excerpt import Excerpt
from keras_rvae.signal.stft import analyze, hop_at
from keras_rvae.support.atomic import atomic_path
from keras_rvae.support.terminal import printable

_GENERATOR = '<meta name="generator" content="keras-rvae">'
_SHOWN_HERTZ = 8000
_RANGE_DB = 70


class Entry(NamedTuple):
    name: str
    status: str
    message: str
    page: Path | None  # relative to the index


def listening_page(title: str, excerpt: Excerpt, remark: str = "") -> str:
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
    return _page(title, body)


def index_page(title: str, entries: Iterable[Entry]) -> str:
    rows, n_failed = [], 0
    for name, status, message, page in sorted(entries, key=lambda entry: entry.status != "failed"):
        label = _text(name) if page is None else f'<a href="./{quote(os.fsencode(page.as_posix()))}">{_text(name)}</a>'
        rows.append(f'<tr class="{status}"><td>{label}</td><td>{status}</td><td>{_text(message)}</td></tr>')
        n_failed += status == "failed"
    return _page(
        title, _filled("index.html", about=f"{len(rows)} recordings, {n_failed} failed.", rows="\n".join(rows))
    )


def framed(page: str) -> str:
    """For a notebook, where the page's keys and styles must stay its own."""
    style = "width:100%;height:720px;border:0"
    return f'<iframe title="Listen" sandbox="allow-scripts" style="{style}" srcdoc="{html.escape(page)}"></iframe>'


def write_page(path: StrPath, page: str) -> None:
    with atomic_path(path) as partial:
        partial.write_text(page, encoding="utf-8")


def is_our_page(path: Path) -> bool:
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        return _GENERATOR.encode() in file.read(512)


def _about(excerpt: Excerpt, seconds: float) -> str:
    whole = excerpt.whole_seconds
    if whole is not None and whole < seconds + 0.1:
        part = f"The whole recording, {seconds:.1f} s"
    else:
        minutes, rest = divmod(round(whole or 0), 60)
        part = f"The first {seconds:.0f} s of {f'{minutes} min {rest} s' if whole else 'a longer recording'}"
    return part + (f", channel {excerpt.channel + 1} of {excerpt.n_channels}." if excerpt.n_channels > 1 else ".")


def _decibels(sound: np.ndarray, rate: int, top_hertz: float) -> np.ndarray:
    spectra = analyze(sound, hop_at(rate) // 2)
    return 20 * np.log10(np.abs(spectra[:, : round(spectra.shape[1] * top_hertz / (rate / 2))].T) + 1e-10)


def _picture(decibels: np.ndarray) -> str:
    from matplotlib.image import imsave

    imsave(image := io.BytesIO(), decibels, -_RANGE_DB, 0, "magma", "jpeg", "lower", pil_kwargs={"quality": 85})
    return base64.b64encode(image.getvalue()).decode()


def _sound(sound: np.ndarray, rate: int) -> str:
    """Lossless, so that what is heard is the enhancer's doing."""
    soundfile.write(encoded := io.BytesIO(), sound.clip(-1, 1), rate, "PCM_16", format="FLAC")
    return base64.b64encode(encoded.getvalue()).decode()


def _page(title: str, body: str) -> str:
    return _filled("page.html", generator=_GENERATOR, title=_text(title), style=_template("style.css"), body=body)


def _text(text: str) -> str:
    return html.escape(printable(text))


def _filled(template: str, **fields: str) -> str:
    return Template(_template(template)).substitute(fields)


def _template(name: str) -> str:
    return (Path(__file__).parent / "templates" / name).read_text(encoding="utf-8")
