"""keras-rvae mix"""

import argparse
from pathlib import Path

from keras_rvae.cli.options import checked, refuse_to_overwrite
from keras_rvae.support.extras import require
from keras_rvae.support.terminal import cause, progress_bar, say

SUMMARY = "make noisy test pairs as the paper does"

_COLUMNS = ("file", "speech", "noise_type", "noise", "noise_offset_seconds", "snr_db")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("clean", type=Path, metavar="CLEAN", help="clean speech: each file gives one mixture")
    add("noise", type=Path, metavar="NOISE", help="noise: each subfolder, and each loose file, is a type")
    add("-o", "--output", required=True, type=Path, metavar="DIR", help="gets clean/, noisy/ and manifest.csv")
    add("--seed", type=checked("random_state", int), default=0, help="of the random draws (default: 0)")
    add("--force", action="store_true", help="overwrite outputs that exist")


def run(arguments: argparse.Namespace) -> int:
    import numpy as np

    from keras_rvae.evaluation import mixing
    from keras_rvae.evaluation.tables import write_csv
    from keras_rvae.media.folders import audio_under
    from keras_rvae.media.jobs import Outcome, vet_jobs
    from keras_rvae.media.write import write_mono

    require("pyloudnorm", "eval")
    output, manifest = arguments.output, arguments.output / "manifest.csv"
    speech, noise = (audio_under(path, excluding=output) for path in (arguments.clean, arguments.noise))
    noises = mixing.by_noise_type(noise)
    names = {path: name.with_suffix(".wav") for path, name in speech.items()}
    jobs = [Outcome(path, output / side / name) for path, name in names.items() for side in ("clean", "noisy")]
    refused = {job.source: job.message for job in vet_jobs(jobs, force=True, protected=noise) if job.status == "failed"}
    for path in (manifest, *(job.destination for job in jobs if job.source not in refused)):
        refuse_to_overwrite(path, force=arguments.force)
    rows = []
    with progress_bar(shown=True) as bar:
        for number, path in enumerate(bar.track(speech, description="mixing")):
            try:
                if path in refused:
                    raise ValueError(refused[path])
                made = mixing.mix(path, noises, np.random.default_rng([arguments.seed, number]))
                write_mono(output / "clean" / names[path], made.clean, made.rate)
                write_mono(output / "noisy" / names[path], made.noisy, made.rate)
            except (OSError, ValueError) as error:
                say(f"error: {path}: {cause(error)}", stderr=True)
                continue
            sources = (speech[path].as_posix(), made.noise_type, noise[made.noise].as_posix())
            rows.append((names[path].as_posix(), *sources, made.offset / made.rate, made.snr_db))
    if rows:
        write_csv(manifest, _COLUMNS, rows)
    say(f"{len(rows)} mixtures in {output}, {len(speech) - len(rows)} failed")
    return 0 if len(rows) == len(speech) else 1
