"""keras-rvae enhance"""

import argparse
import os
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, cast

from keras_rvae.cli.options import UsageError, add_parameters, chosen_parameters, enhancer_from, refuse_to_overwrite
from keras_rvae.parameters.settings import DEFAULTS, TABLE, check_values, plain
from keras_rvae.storage.bundled import BUNDLED, PUBLISHED, is_bundled, users_path
from keras_rvae.storage.model_file import naming_the_file, read_once
from keras_rvae.support.extras import require
from keras_rvae.support.terminal import describe, say

if TYPE_CHECKING:
    from keras_rvae.live.stream import LiveEnhancement
    from keras_rvae.media.jobs import Outcome
    from keras_rvae.pipeline.enhancer import Enhancer

SUMMARY = "remove the noise from files, folders or a pipe"

_PLOTTED_SECONDS = 30
_CONNECT_SECONDS = 10
_STANDARD = "-"
_FOR_EM = ("model", "algorithm", "guide", "n_iter", "step_size")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="IN", help="audio or video files, folders of them, or - for standard input")
    add(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="a file for one input file, a folder, or - for standard output",
    )
    add(
        "--live",
        action="store_true",
        help="run the causal guide alone: it starts at once, and streams with little delay",
    )
    add(
        "--weights",
        default=BUNDLED,
        metavar="FILE",
        help=f"a model file, or {PUBLISHED!r} for the paper's networks and preset (default: the bundled {BUNDLED!r})",
    )
    add(
        "--preset",
        choices=("default", "instant", "em", "fast", "paper"),
        default="default",
        help="instant starts at once, and em, fast and paper run EM (default: instant, or a model file's own settings)",
    )
    add_parameters(
        parser,
        "model",
        "algorithm",
        "guide",
        "n_iter",
        "step_size",
        "repair",
        "dereverb",
        "music",
        "channels",
        "max_attenuation_db",
        "n_jobs",
        "random_state",
    )
    add("--format", metavar="EXT", help="of the outputs in a folder (default: the input's) or a pipe (default: wav)")
    add("--scheduler", metavar="ADDRESS", help="spread the files over the Dask cluster with this scheduler")
    add("--report", action="store_true", help="write a page to listen to beside each output, and a folder's index")
    add("--plot", action="store_true", help=f"draw the first {_PLOTTED_SECONDS} s in a PNG beside each output")
    add("--force", action="store_true", help="overwrite outputs that exist")
    add("--quiet", action="store_true", help="print only warnings and errors")


def run(arguments: argparse.Namespace) -> int:
    from keras_rvae.media.sources import is_pipe

    _check_flags(arguments)
    ends = (*arguments.inputs, arguments.output)
    if _STANDARD in ends or is_pipe(arguments.output):
        return _run_stream(arguments)
    if (arguments.report or arguments.plot) and any(map(is_pipe, ends)):
        raise UsageError("--report and --plot read the input again, which a pipe does not allow")
    started, (outcomes, folder) = time.monotonic(), _plan(arguments)
    if any(job.status == "pending" for job in outcomes):
        from keras_rvae.pipeline.batch import enhance_many_files

        process = _enhancer(arguments).filtered
        with _cluster(arguments.scheduler):
            outcomes = enhance_many_files(process, outcomes, arguments.n_jobs, verbose=not arguments.quiet)
    outcomes = _with_side_files(arguments, outcomes, folder)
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


def _check_flags(arguments: argparse.Namespace) -> None:
    if arguments.algorithm == "mcem" and arguments.model != "ffnn" and is_bundled(arguments.weights):
        raise UsageError("--algorithm mcem needs --model ffnn")
    if arguments.live or arguments.preset == "instant":
        mode, others = ("--live", ("plot",)) if arguments.live else ("--preset instant", ())
        flags = [TABLE[name]["flag"] for name in _FOR_EM if getattr(arguments, name) is not None]
        flags += ["--preset"] if arguments.live and arguments.preset != "default" else []
        flags += ["--music keep"] if arguments.live and arguments.music == "keep" else []
        if flags := flags + [f"--{name}" for name in others if getattr(arguments, name)]:
            raise UsageError(f"{mode} runs the guide without EM, so {flags[0]} does not apply")


def _run_stream(arguments: argparse.Namespace) -> int:
    """One recording, from standard input or into a pipe."""
    from keras_rvae.cli.side_files import drop_page
    from keras_rvae.media.write import format_of, is_stream
    from keras_rvae.pipeline.batch import enhance_one_file

    (name, *others), output = arguments.inputs, arguments.output
    if others or os.path.isdir(name) or (output != _STANDARD and _names_a_folder(output)):
        raise UsageError("a pipe carries one recording: give one input, and a file or - as the output")
    if arguments.report or arguments.plot or arguments.scheduler:
        raise UsageError("--report, --plot and --scheduler need files, not pipes")
    for end, file, role in ((name, sys.stdin, "input"), (output, sys.stdout, "output")):
        if end == _STANDARD and (file is None or file.closed):
            raise UsageError(f"- stands for standard {role}, which is closed")
    if (name == _STANDARD and sys.stdin.isatty()) or (output == _STANDARD and sys.stdout.isatty()):
        raise UsageError("- stands for a pipe, and here it is the terminal: redirect it, or name a file")
    # A thread that is left waiting in the buffer's lock would keep Python from exiting.
    source = getattr(sys.stdin.buffer, "raw", sys.stdin.buffer) if name == _STANDARD else name
    destination = sys.stdout.buffer if output == _STANDARD else output
    with _as_usage():
        extension = _extension(format_of(destination), arguments.format, is_fixed=not is_stream(destination))
    if not is_stream(destination):
        refuse_to_overwrite(Path(output), force=arguments.force)
    enhance_one_file(_enhancer(arguments).filtered, source, destination, extension, force=True)
    if not is_stream(destination):
        drop_page(Path(output))
    return 0


def _plan(arguments: argparse.Namespace) -> tuple[list["Outcome"], Path | None]:
    """The jobs, and the output if that is a folder."""
    from keras_rvae.media.formats import EXTENSIONS, extension_of
    from keras_rvae.media.jobs import Outcome, plan_jobs, vet_jobs

    output, extension = arguments.output, extension_of(arguments.output)
    one_file = len(arguments.inputs) == 1 and not os.path.isdir(arguments.inputs[0])
    names_a_file = not _names_a_folder(output) and (extension in EXTENSIONS or (one_file and extension))
    with _as_usage():
        if not names_a_file:
            jobs = plan_jobs(arguments.inputs, output, arguments.format, force=arguments.force)
        elif not one_file:
            raise UsageError(f"{output} names one file: give a folder as the output of several inputs")
        else:
            _extension(extension, arguments.format, is_fixed=True)
            jobs = vet_jobs([Outcome(Path(arguments.inputs[0]), Path(output))], force=arguments.force)
    if not jobs:
        raise ValueError(f"no audio files in {', '.join(arguments.inputs)}")
    return jobs, None if names_a_file else Path(output)


def _names_a_folder(output: str) -> bool:
    return os.path.isdir(output) or output.endswith(("/", os.sep))


def _extension(named: str, asked: str | None, *, is_fixed: bool) -> str:
    from keras_rvae.media.formats import check_extension

    extension = asked.lower().lstrip(".") if asked else named
    if is_fixed and extension != named:
        raise UsageError(f"--format {asked} contradicts the extension of the output")
    check_extension(extension)
    return extension


@contextmanager
def _as_usage() -> Iterator[None]:
    try:
        yield
    except (ValueError, NotADirectoryError) as error:
        raise UsageError(describe(error)) from error


def _with_side_files(arguments: argparse.Namespace, jobs: list["Outcome"], folder: Path | None) -> list["Outcome"]:
    from keras_rvae.cli.side_files import plotted, reported

    force = arguments.force
    if arguments.plot and any(job.status == "done" for job in jobs):
        enhancer = cast("Enhancer", _enhancer(arguments))
        jobs = [plotted(enhancer, job, _PLOTTED_SECONDS, force=force) if job.status == "done" else job for job in jobs]
    return reported(jobs, folder, asked=arguments.report, force=force)


def _enhancer(arguments: argparse.Namespace) -> "Enhancer | LiveEnhancement":
    """Only EM goes through the estimator: importing scikit-learn would double the time to start."""
    from keras_rvae.guide.weights import causal_guide, guide_of

    chosen, weights, preset = chosen_parameters(arguments), arguments.weights, arguments.preset
    if arguments.live:
        from keras_rvae.live.stream import LiveEnhancement

        options = {name: (DEFAULTS | chosen)[name] for name in ("dereverb", "max_attenuation_db", "channels")}
        return LiveEnhancement(causal_guide(weights), **options)
    saved = {} if is_bundled(weights) or preset != "default" else read_once(users_path(weights)).parameters
    asks_for_em = chosen.keys() & _FOR_EM or preset not in ("default", "instant")
    if preset == "instant" or (not asks_for_em and (weights == BUNDLED or saved.get("algorithm", "") is None)):
        from keras_rvae.pipeline.enhancer import Enhancer
        from keras_rvae.pipeline.method import Method

        with naming_the_file(weights):
            check_values(
                **{name: plain(value) for name, value in saved.items() if name in DEFAULTS and name != "algorithm"}
            )
        return Enhancer(Method.of(guide_of(weights), None, DEFAULTS | saved | chosen | {"weights": weights}))
    from keras_rvae.estimator.enhancer import RVAEEnhancer

    chosen = {"weights": weights, "random_state": 0} | chosen
    if is_bundled(weights):
        return enhancer_from("paper" if (weights, preset) == (PUBLISHED, "default") else preset, **chosen)._enhancer()
    own = RVAEEnhancer.load(weights)
    own = own.set_params(**chosen) if preset == "default" else enhancer_from(preset, **{"model": own.model} | chosen)
    return own._enhancer()


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    import joblib

    client = require("distributed", "dask").Client(address, timeout=_CONNECT_SECONDS)
    with client, joblib.parallel_config(backend="dask"):
        yield
