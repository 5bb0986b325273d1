"""keras-rvae evaluate"""

import argparse
import json
import math
from pathlib import Path

from keras_rvae.cli.options import UsageError, refuse_to_overwrite
from keras_rvae.support.terminal import say

SUMMARY = "score enhanced files against their clean references"

_LABELS = {
    "si_sdr": "SI-SDR (dB)",
    "pesq_wb": "PESQ wide-band",
    "pesq_nb": "PESQ narrow-band",
    "pesq_raw": "PESQ raw",
    "estoi": "ESTOI",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("clean", type=Path, metavar="CLEAN", help="a file, or a folder of references")
    add("enhanced", type=Path, metavar="ENHANCED", help="the same, paired by name without the extension")
    add("--noisy", type=Path, metavar="DIR", help="the inputs, to show the improvement")
    add("--csv", type=Path, metavar="FILE", help="write a row for each file")
    add("--json", action="store_true", help="print the summary as JSON")
    add("--force", action="store_true", help="overwrite an existing CSV file")


def run(arguments: argparse.Namespace) -> int:
    from keras_rvae.evaluation.folders import evaluate, summarize
    from keras_rvae.evaluation.tables import write_csv
    from keras_rvae.media.folders import is_audio

    if arguments.csv:
        if arguments.csv.is_file() and is_audio(arguments.csv):
            raise UsageError(f"{arguments.csv} is audio, which a table never overwrites")
        refuse_to_overwrite(arguments.csv, force=arguments.force)
    rows, n_failed = evaluate(arguments.clean, arguments.enhanced, arguments.noisy)
    if not rows:
        raise ValueError("no pair of files could be scored")
    summary = {name: summarize(rows, name) for name in _LABELS}
    if arguments.csv:
        write_csv(arguments.csv, ("file", *_LABELS), ([row.name, *(row.scores[n] for n in _LABELS)] for row in rows))
    if arguments.json:
        known = {name: {k: None if math.isnan(x) else x for k, x in stats.items()} for name, stats in summary.items()}
        print(json.dumps({"files": len(rows), "failed": n_failed, **known}, indent=2))
    else:
        _print(summary)
        say(f"{len(rows)} scored, {n_failed} failed")
    return 1 if n_failed else 0


def _print(summary: dict[str, dict[str, float]]) -> None:
    from keras_rvae.evaluation.tables import print_table

    rows = []
    for name, stats in summary.items():
        digits = 3 if name == "estoi" else 2
        row = [_LABELS[name], f"{stats['n']}", f"{stats['mean']:.{digits}f}"]
        row.append(f"{stats['median']:.{digits}f} ± {stats['median_ci']:.{digits}f}")
        if "improvement" in stats:
            row += [f"{stats['noisy_mean']:.{digits}f}", f"{stats['improvement']:+.{digits}f}"]
        rows.append(row)
    print_table(("score", "files", "mean", "median", "noisy mean", "improvement")[: len(rows[0])], rows)
