"""Read and write an hour of WAV and of FLAC with no enhancement, beside plain soundfile."""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import RATE, print_markdown, read_pairs
from memory import write_minutes

OURS = """
from keras_rvae.media.read import open_audio
from keras_rvae.media.write import write_audio
def copy(source, output):
    with open_audio(source) as stream:
        write_audio(output, stream)
"""
SOUNDFILE = """
import soundfile
def copy(source, output):
    with soundfile.SoundFile(source) as before, soundfile.SoundFile(output, "w", before.samplerate, 1) as after:
        for block in before.blocks(65_536):
            after.write(block)
"""
TIMED = "import sys, time; started = time.perf_counter(); copy(*sys.argv[1:]); print(time.perf_counter() - started)"


def rows(source: Path) -> Iterator[list[str]]:
    runs, paths = {"keras_rvae": OURS, "soundfile": SOUNDFILE}, (source, source.with_stem("copy"))
    commands = [[sys.executable, "-c", code + TIMED, *paths] for code in runs.values()]
    rounds = [[float(subprocess.check_output(command)) for command in commands] for _ in range(5)]
    for name, seconds in zip(runs, medians := np.median(rounds, axis=0), strict=True):
        yield [source.suffix[1:], name, f"{seconds:.2f}", f"{medians[0] / seconds:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", type=Path, help="a folder with clean/ and noisy/")
    arguments = parser.parse_args()
    noisy = read_pairs(arguments.pairs, 30).noisy
    with tempfile.TemporaryDirectory() as scratch:
        hours = [write_minutes(Path(scratch) / f"hour.{kind}", noisy, 60, RATE) for kind in ("wav", "flac")]
        table = (row for hour in hours for row in rows(hour))
        print_markdown(("format", "copied by", "seconds, median of 5", "our time over it"), table)


if __name__ == "__main__":
    main()
