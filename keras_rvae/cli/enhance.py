"""keras-rvae enhance"""

import argparse
import os
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from keras_rvae.cli.options import UsageError, add_seed, checked, enhancer_from
from keras_rvae.extras import require
from keras_rvae.settings import ALGORITHM_NAMES, MODEL_NAMES
from keras_rvae.terminal import describe, say

if TYPE_CHECKING:
    from keras_rvae.estimator import RVAEEnhancer
    from keras_rvae.file_jobs import Outcome

SUMMARY = "remove the noise from files or folders"

_PLOTTED_SECONDS = 30
_CONNECT_SECONDS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="IN", help="audio or video files, or folders of them")
    add("-o", "--output", required=True, metavar="OUT", help="a file for one input file, or a folder")
    add("--weights", default="librispeech", metavar="FILE", help="a model file (default: the bundled 'librispeech')")
    add("--model", choices=MODEL_NAMES, help="which bundled prior (default: rnn)")
    add("--algorithm", choices=ALGORITHM_NAMES, help="the E-step (default: the preset's)")
    add("--preset", choices=("default", "fast", "paper"), help="default: the settings saved in the model file")
    add("--iterations", type=checked("n_iter", int), metavar="N", help="EM iterations (default: the preset's)")
    add("--max-attenuation", type=checked("max_attenuation_db", float), metavar="DB", help="turn nothing down by more")
    add("--format", metavar="EXT", help="of the outputs in a folder (default: the input's, or else wav)")
    add("--jobs", type=checked("n_jobs", int), metavar="N", help="worker processes (default: one, with threads)")
    add("--scheduler", metavar="ADDRESS", help="spread the files over the Dask cluster with this scheduler")
    add_seed(parser)
    add("--plot", action="store_true", help=f"draw the first {_PLOTTED_SECONDS} s in a PNG beside each output")
    add("--force", action="store_true", help="overwrite outputs that exist")
    add("--quiet", action="store_true", help="print only warnings and errors")


def run(arguments: argparse.Namespace) -> int:
    started, outcomes = time.monotonic(), _plan(arguments)
    if any(job.status == "pending" for job in outcomes):
        from keras_rvae.batch import enhance_many_files

        enhancer = _enhancer(arguments)
        enhancement = enhancer._enhancement()
        with _cluster(arguments.scheduler):
            outcomes = enhance_many_files(enhancement, outcomes, arguments.jobs, verbose=not arguments.quiet)
        if arguments.plot:
            outcomes = [_plotted(enhancer, job, arguments.force) if job.status == "done" else job for job in outcomes]
    for job in outcomes:
        if job.message and job.status != "skipped":
            say(f"{'error' if job.status == 'failed' else 'warning'}: {job.source}: {job.message}", stderr=True)
    counts = Counter(job.status for job in outcomes)
    if len(outcomes) == counts["skipped"] == 1:
        say(f"skipped: {outcomes[0].message} (--force overwrites it)", stderr=True)
    elif not arguments.quiet:
        skipped = f"{counts['skipped']} skipped{' (their outputs exist: see --force)' if counts['skipped'] else ''}"
        say(f"{counts['done']} enhanced, {skipped}, {counts['failed']} failed, in {time.monotonic() - started:.0f} s")
    return 1 if counts["failed"] else 0


def _plan(arguments: argparse.Namespace) -> list["Outcome"]:
    from keras_rvae.audio.write import FORMATS, check_extension, extension_of
    from keras_rvae.file_jobs import Outcome, plan_jobs, vet_jobs

    if arguments.algorithm == "mcem" and arguments.model != "ffnn" and arguments.weights == "librispeech":
        raise UsageError("--algorithm mcem needs --model ffnn")
    output, extension = arguments.output, extension_of(arguments.output)
    one_file = len(arguments.inputs) == 1 and not os.path.isdir(arguments.inputs[0])
    names_a_file = not (os.path.isdir(output) or output.endswith(("/", os.sep))) and (
        extension in FORMATS or (one_file and extension)
    )
    try:
        if not names_a_file:
            jobs = plan_jobs(arguments.inputs, output, arguments.format, force=arguments.force)
        elif not one_file:
            raise UsageError(f"{output} names one file: give a folder as the output of several inputs")
        elif arguments.format and arguments.format.lower().lstrip(".") != extension:
            raise UsageError(f"--format {arguments.format} contradicts the extension of {output}")
        else:
            check_extension(extension)
            jobs = vet_jobs([Outcome(arguments.inputs[0], Path(output))], force=arguments.force)
    except (ValueError, NotADirectoryError) as error:
        raise UsageError(describe(error)) from error
    if not jobs:
        raise ValueError(f"no audio files in {', '.join(map(str, arguments.inputs))}")
    return jobs


def _enhancer(arguments: argparse.Namespace) -> "RVAEEnhancer":
    from keras_rvae.estimator import RVAEEnhancer

    chosen = {
        "weights": arguments.weights,
        "model": arguments.model,
        "algorithm": arguments.algorithm,
        "n_iter": arguments.iterations,
        "max_attenuation_db": arguments.max_attenuation,
        "random_state": arguments.seed,
    }
    if arguments.weights == "librispeech":
        return enhancer_from(arguments.preset or "default", **chosen)
    saved = RVAEEnhancer.load(arguments.weights)
    if arguments.preset:
        return enhancer_from(arguments.preset, **chosen | {"model": arguments.model or saved.model})
    return saved.set_params(verbose=0, **{name: value for name, value in chosen.items() if value is not None})


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    import joblib

    client = require("distributed", "dask").Client(address, timeout=_CONNECT_SECONDS)
    with client, joblib.parallel_config(backend="dask"):
        yield


def _plotted(enhancer: "RVAEEnhancer", job: "Outcome", force: bool) -> "Outcome":
    from keras_rvae import plot
    from keras_rvae.audio.read import open_audio
    from keras_rvae.audio.streams import Tap

    picture = Path(f"{job.destination}.png")
    if picture.exists() and not force:
        return job.ended("done", f"{picture} already exists, and was kept")
    try:
        with open_audio(job.source) as stream:
            start = Tap(chunk[0] for chunk in stream.chunks).take(_PLOTTED_SECONDS * stream.rate)
        plot.spectrograms(enhancer.separate(start, sample_rate=stream.rate), picture)
    except (OSError, ValueError) as error:
        return job.ended("failed", f"enhanced, but not drawn: {describe(error)}")
    return job
