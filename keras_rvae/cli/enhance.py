"""keras-rvae enhance"""

import argparse
import functools
import os
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

from keras_rvae.cli.choosing import check_flags, choice_of, offline_enhancer
from keras_rvae.cli.options import UsageError, add_parameters, refuse_to_overwrite
from keras_rvae.finish.settings import Finish
from keras_rvae.report.wording import concern, summary
from keras_rvae.storage.bundled import BUNDLED, PUBLISHED
from keras_rvae.support.extras import require
from keras_rvae.support.terminal import describe, say

if TYPE_CHECKING:
    from keras_rvae.media.jobs import Outcome
    from keras_rvae.pipeline.conversion import Conversion

SUMMARY = "remove the noise from files, folders or a pipe"

_PLOTTED_SECONDS = 30
_CONNECT_SECONDS = 10
_STANDARD = "-"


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
    add(
        "--raw",
        metavar="s16le:16000:1",
        help="pipes carry bare samples: FFmpeg's name for them, the rate, the channels",
    )
    add("--manifest", metavar="FILE", help="write a line of JSON for each file, with its settings and findings")
    add("--scheduler", metavar="ADDRESS", help="spread the files over the Dask cluster with this scheduler")
    add("--report", action="store_true", help="write a page to listen to beside each output, and a folder's index")
    add("--plot", action="store_true", help=f"draw the first {_PLOTTED_SECONDS} s in a PNG beside each output")
    add("--force", action="store_true", help="overwrite outputs that exist")
    add("--quiet", action="store_true", help="print only warnings and errors")
    add = parser.add_argument_group("finishing").add_argument
    add("--loudness", type=float, metavar="LUFS", help="such as -16, with true peaks at or under -1 dBTP")
    add("--level", action="store_true", help="bring the talkers to one loudness")
    add("--rate", type=int, metavar="HZ", help="the sample rate of the output")
    add("--mono", action="store_true", help="mix the cleaned channels into one")
    add("--start", type=float, default=0, metavar="S", help="leave out this many seconds at the start")
    add("--duration", type=float, metavar="S", help="enhance and write only this many seconds")


def run(arguments: argparse.Namespace) -> int:
    from keras_rvae.media.sources import is_pipe

    check_flags(arguments)
    with _as_usage():
        finish = Finish(**{field.name: getattr(arguments, field.name) for field in fields(Finish)})
    ends = (*arguments.inputs, arguments.output)
    if _STANDARD in ends or is_pipe(arguments.output) or arguments.raw:
        return _run_stream(arguments, finish)
    if (arguments.report or arguments.plot) and any(map(is_pipe, ends)):
        raise UsageError("--report and --plot read the input again, which a pipe does not allow")
    return _run_files(arguments, finish)


def _run_files(arguments: argparse.Namespace, finish: Finish) -> int:
    from keras_rvae.cli.side_files import plotted, reported
    from keras_rvae.pipeline.files import enhance_many_files
    from keras_rvae.pipeline.manifest import Manifest

    started, (jobs, folder) = time.monotonic(), _plan(arguments)
    choice = functools.cache(lambda: choice_of(arguments))  # If all is done already, EM need not be loaded.
    if arguments.manifest or any(job.status == "pending" for job in jobs):
        manifest = Manifest(arguments.manifest, choice().settings | finish.described()) if arguments.manifest else None
        with _cluster(arguments.scheduler):
            jobs = enhance_many_files(
                choice().process, jobs, arguments.n_jobs, finish, manifest, verbose=not arguments.quiet
            )
    if arguments.plot and any(job.status == "done" for job in jobs):
        plot = functools.partial(
            plotted, offline_enhancer(arguments), finish.start, _PLOTTED_SECONDS, force=arguments.force
        )
        jobs = [plot(job) if job.status == "done" else job for job in jobs]
    jobs = reported(jobs, folder, choice, finish, asked=arguments.report, force=arguments.force)
    _tell(jobs, time.monotonic() - started, quiet=arguments.quiet)
    return int(any(job.status == "failed" for job in jobs))


def _tell(jobs: list["Outcome"], seconds: float, *, quiet: bool) -> None:
    from keras_rvae.pipeline.manifest import OTHER_SETTINGS

    counts = Counter(job.status for job in jobs)
    if len(jobs) == counts["skipped"] == 1:
        return say(f"skipped: {jobs[0].message} (--force overwrites it)", stderr=True)
    for job in jobs:
        if job.message and (job.status != "skipped" or OTHER_SETTINGS in job.message):
            say(f"{'error' if job.status == 'failed' else 'warning'}: {job.source}: {job.message}", stderr=True)
    if quiet:
        return None
    if len(jobs) == counts["done"] == 1:
        return say(f"{jobs[0].destination}: {summary(jobs[0].findings)}")
    skipped = f"{counts['skipped']} skipped{' (their outputs exist: see --force)' if counts['skipped'] else ''}"
    return say(f"{counts['done']} enhanced, {skipped}, {counts['failed']} failed, in {seconds:.0f} s")


def _run_stream(arguments: argparse.Namespace, finish: Finish) -> int:
    """One recording, from standard input or into a pipe."""
    from keras_rvae.cli.side_files import drop_page
    from keras_rvae.media.sources import name_of
    from keras_rvae.media.write import format_of, is_stream
    from keras_rvae.pipeline.conversion import Conversion
    from keras_rvae.pipeline.files import enhance_one_file

    (name, *others), output = arguments.inputs, arguments.output
    if others or os.path.isdir(name) or (output != _STANDARD and _names_a_folder(output)):
        raise UsageError("a pipe carries one recording: give one input, and a file or - as the output")
    if arguments.report or arguments.plot or arguments.scheduler or arguments.manifest:
        raise UsageError("--report, --plot, --manifest and --scheduler need files, not pipes")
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
        job = Conversion(source, destination, extension, finish)
        job = _with_bare_samples(job, arguments) if arguments.raw else job
    if not is_stream(destination):
        refuse_to_overwrite(Path(output), force=arguments.force)
    elif arguments.live and (steps := job.finish.whole_file_steps):
        raise UsageError(
            f"--{steps[0]} must hear the whole recording first, and --live into a pipe may not wait for it"
        )
    findings = enhance_one_file(choice_of(arguments, is_heard=is_stream(destination)).process, job, force=True)
    if doubt := concern(findings):
        say(f"warning: {name_of(source)}: {doubt}", stderr=True)
    if not is_stream(destination):
        drop_page(Path(output))
        if not arguments.quiet:
            say(f"{output}: {summary(findings)}")
    return 0


def _with_bare_samples(job: "Conversion", arguments: argparse.Namespace) -> "Conversion":
    """Each end that is a pipe carries them. A file at the other end has its own format."""
    from keras_rvae.media.raw import parse_raw
    from keras_rvae.media.read import open_audio
    from keras_rvae.media.write import is_stream

    (name, header), finish = parse_raw(arguments.raw), job.finish
    takes, gives = (end is not None and is_stream(end) for end in (job.source, job.destination))
    if arguments.format or not (takes or gives):
        raise UsageError("--raw is the format of a pipe: give - as the input or the output, and no --format")
    if takes:
        return job._replace(raw=header, extension=name if gives else job.extension)
    with open_audio(job.source) as stream:
        if header.channels != (count := 1 if finish.mono else stream.channels):
            raise UsageError(f"the output has {count} channel(s), and --raw names {header.channels}: see --mono")
    return job._replace(extension=name, finish=replace(finish, rate=finish.rate or header.rate))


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


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    import joblib

    client = require("distributed", "dask").Client(address, timeout=_CONNECT_SECONDS)
    with client, joblib.parallel_config(backend="dask"):
        yield
