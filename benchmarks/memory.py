"""Peak memory and time of the command at ten times the recording, with many channels, and at ten times the corpus."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr
from common import COMMAND, measure, print_markdown, read_recordings


def write_minutes(path: Path, clips: list[np.ndarray], minutes: int, rate: int) -> Path:
    samples = np.concatenate(clips)
    minute = samples[np.arange(60 * rate) % len(samples)]
    with soundfile.SoundFile(path, "w", rate, minute[0].size) as file:
        for _ in range(minutes):
            file.write(minute)
    return path


def write_channels(path: Path, clips: list[np.ndarray], count: int, rate: int) -> Path:
    """A minute at 48 kHz from an array of microphones, each with its own delay and noise."""
    sound = soxr.resample(
        np.resize(np.concatenate([x.reshape(len(x), -1)[:, 0] for x in clips]), 60 * rate), rate, 48_000
    )
    rng = np.random.default_rng(0)
    channels = [np.roll(sound, 3 * n) / 2 + rng.normal(0, sound.std() / 20, len(sound)) for n in range(count)]
    soundfile.write(path, np.stack(channels, axis=1, dtype=np.float32), 48_000)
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
        sources = {f"{n} minutes": write_minutes(folder / f"{n}.wav", pairs.noisy, n, rate) for n in (6, 60)}
        sources |= {f"{n} channels": write_channels(folder / f"x{n}.wav", pairs.noisy, n, rate) for n in (8, 64)}
        for name, source in sources.items():
            enhancing[name] = ("enhance", source, "-o", folder / "out.wav", "--preset", arguments.preset)
        for name in ("6 minutes", "60 minutes"):
            enhancing[f"{name}, finished"] = (*enhancing[name], "--level", "--loudness", -16, "--mono")
        enhancing["its last 10 s"] = (*enhancing["60 minutes"], "--start", 3590)
        print_markdown((f"enhance, {arguments.preset}", "seconds", "peak MiB"), compared(enhancing))
        files = [write_minutes(folder / f"clean{number}.wav", pairs.clean, 3, rate) for number in range(100)]
        for count in (10, 100):
            options = ("-o", folder / "prior.rvae", "--model", "ffnn", "--epochs", 1, "--no-guide")
            training[f"{count / 20:g} hours"] = ("train", *files[:count], *options)
        print_markdown(("train FFNN, one epoch", "seconds", "peak MiB"), compared(training))


if __name__ == "__main__":
    main()
