"""Peak memory and time of the command line at ten times the recording, and at ten times the corpus."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from common import COMMAND, measure, print_markdown, read_recordings


def write_minutes(path: Path, clips: list[np.ndarray], minutes: int, rate: int) -> Path:
    samples = np.concatenate(clips)
    minute = samples[np.arange(60 * rate) % len(samples)]
    with soundfile.SoundFile(path, "w", rate, minute[0].size) as file:
        for _ in range(minutes):
            file.write(minute)
    return path


def compared(runs: dict[str, tuple[object, ...]]) -> Iterator[list[str]]:
    first = None
    for name, arguments in runs.items():
        seconds, mebibytes = measure(*COMMAND, *arguments, "--force")
        first = first or (seconds, mebibytes)
        yield [name, f"{seconds:.0f} ({seconds / first[0]:.1f}x)", f"{mebibytes:.0f} ({mebibytes / first[1]:.2f}x)"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", type=Path, help="a folder with clean/ and noisy/. Stereo is enhanced jointly")
    parser.add_argument("--preset", default="default", help="of the enhancement")
    arguments = parser.parse_args()
    pairs, rate = read_recordings(arguments.pairs)
    with tempfile.TemporaryDirectory() as scratch:
        folder, enhancing, training = Path(scratch), {}, {}
        for minutes in (6, 60):
            source = write_minutes(folder / f"{minutes}.wav", pairs.noisy, minutes, rate)
            enhancing[f"{minutes} minutes"] = (
                "enhance",
                source,
                "-o",
                folder / "out.wav",
                "--preset",
                arguments.preset,
            )
        print_markdown((f"enhance, {arguments.preset}", "seconds", "peak MiB"), compared(enhancing))
        files = [write_minutes(folder / f"clean{number}.wav", pairs.clean, 3, rate) for number in range(100)]
        for count in (10, 100):
            options = ("-o", folder / "prior.rvae", "--model", "ffnn", "--epochs", 1, "--no-guide")
            training[f"{count / 20:g} hours"] = ("train", *files[:count], *options)
        print_markdown(("train FFNN, one epoch", "seconds", "peak MiB"), compared(training))


if __name__ == "__main__":
    main()
