"""Score a folder against its references, reporting each file that cannot be scored."""

import math
import warnings
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from keras_rvae import metrics
from keras_rvae.media.folders import audio_under
from keras_rvae.support.terminal import describe, progress_bar, say


class Row(NamedTuple):
    name: str
    scores: dict[str, float]
    noisy_scores: dict[str, float] | None


def evaluate(clean: Path, enhanced: Path, noisy: Path | None) -> tuple[list[Row], int]:
    """A row for each reference that was scored, and how many were not."""
    references, rows = audio_under(clean), []
    sides = {side: _by_stem(side) for side in (clean, enhanced, noisy) if side is not None}
    with progress_bar(shown=True) as bar:
        for reference, name in bar.track(references.items(), description="scoring"):
            try:
                partners = {
                    side: side if clean.is_file() and side.is_file() else _only(files[name.with_suffix("")], side)
                    for side, files in sides.items()
                }
                before = None if noisy is None else _scores(reference, partners[noisy])
                rows.append(Row(name.as_posix(), _scores(reference, partners[enhanced]), before))
            except (OSError, ValueError) as error:
                say(f"error: {name}: {describe(error)}", stderr=True)
    return rows, len(references) - len(rows)


def summarize(rows: list[Row], score: str) -> dict[str, float]:
    values = [row.scores[score] for row in rows]
    median, interval = metrics.median_ci(values)
    count = sum(not math.isnan(value) for value in values)
    summary = {"n": count, "mean": metrics.mean_of_known(values), "median": median, "median_ci": interval}
    if before := [row.noisy_scores[score] for row in rows if row.noisy_scores]:
        summary["noisy_mean"] = metrics.mean_of_known(before)
        summary["improvement"] = metrics.mean_of_known(a - b for a, b in zip(values, before, strict=True))
    return summary


def _by_stem(root: Path) -> dict[Path, list[Path]]:
    files = defaultdict(list)
    for path, name in audio_under(root).items():
        files[name.with_suffix("")].append(path)
    return files


def _only(candidates: list[Path], side: Path) -> Path:
    if len(candidates) != 1:
        raise ValueError(f"{'several files have' if candidates else 'no file has'} this name in {side}")
    return candidates[0]


def _scores(reference: Path, estimate: Path) -> dict[str, float]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scores = metrics.scores(reference, estimate)
    if caught:
        say(f"warning: {estimate}: {'; '.join(dict.fromkeys(str(item.message) for item in caught))}", stderr=True)
    return scores
