"""What the benchmarks share: test pairs, scores, measured subprocesses and Markdown tables."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
import soxr

from keras_rvae import metrics
from keras_rvae.media.folders import audio_under
from keras_rvae.media.read import read_audio
from keras_rvae.support.terminal import printable

RATE = 16_000
COMMAND = (sys.executable, "-m", "keras_rvae")

System = Callable[..., list[np.ndarray]]


class Pairs(NamedTuple):
    names: list[str]
    clean: list[np.ndarray]
    noisy: list[np.ndarray]


def read_clip(path: Path) -> np.ndarray:
    samples, rate = read_audio(path)
    return samples[0] if rate == RATE else soxr.resample(samples[0], rate, RATE)


def read_pairs(folder: Path, limit: int | None = None, prefix: str = "") -> Pairs:
    """From `folder`/clean and `folder`/noisy, as `keras-rvae mix` writes them."""
    names = [name.as_posix() for name in audio_under(folder / "clean").values() if str(name).startswith(prefix)][:limit]
    return Pairs(names, *([read_clip(folder / side / name) for name in names] for side in ("clean", "noisy")))


def read_recordings(folder: Path) -> tuple[Pairs, int]:
    """At their own rate, which comes with them. Noisy ones keep all their channels, as (samples, channels)."""
    names = [name.as_posix() for name in audio_under(folder / "clean").values()]
    clean, noisy = ([read_audio(folder / side / name) for name in names] for side in ("clean", "noisy"))
    (rate,) = {rate for _, rate in clean + noisy}
    return Pairs(names, [x[0] for x, _ in clean], [x.T.squeeze() for x, _ in noisy]), rate


def score(
    clean: list[np.ndarray],
    estimates: list[np.ndarray],
    names: Sequence[str] = ("si_sdr", "pesq_wb", "estoi"),
    rate: int = RATE,
) -> np.ndarray:
    """(files, scores), at 16 kHz. A higher rate adds the SDR above 8 kHz."""
    if rate > RATE:
        low = score(*([soxr.resample(x, rate, RATE) for x in side] for side in (clean, estimates)), names)
        return np.c_[low, [_high_band_sdr(*pair, rate) for pair in zip(clean, estimates, strict=True)]]
    functions = [getattr(metrics, name) for name in names]
    row = joblib.delayed(lambda pair: [function(*pair) for function in functions])
    return np.array(joblib.Parallel(-1)(map(row, zip(clean, estimates, strict=True))))


def _high_band_sdr(clean: np.ndarray, estimate: np.ndarray, rate: int) -> float:
    is_high = np.fft.rfftfreq(len(clean), 1 / rate) > 8200
    return 20 * np.log10(np.divide(*(np.linalg.norm(np.fft.rfft(x)[is_high]) for x in (clean, estimate - clean))))


def means(scores: np.ndarray) -> str:
    return " / ".join(f"{x:.{digits}f}" for x, digits in zip(np.nanmean(scores, axis=0), (2, 2, 3, 1), strict=False))


def timed(system: System, clips: list[np.ndarray], *rate: int) -> tuple[list[np.ndarray], float]:
    """The results, and the warm seconds per second of audio."""
    system([clips[0][: 4 * RATE]], *rate)
    started = time.perf_counter()
    results = system(clips, *rate)
    return results, (time.perf_counter() - started) / (sum(map(len, clips)) / (*rate, RATE)[0])


def measure(*command: object) -> tuple[float, float]:
    """The seconds and the peak MiB of a command (Linux)."""
    # A child's peak starts at its parent's size, so the parent is a fresh, small process.
    watcher = (
        "import resource, subprocess, sys, time; started = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"
    )
    result = subprocess.run([sys.executable, "-c", watcher, *map(str, command)], capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(result.stderr)
    seconds, mebibytes = map(float, result.stdout.split())
    return seconds, mebibytes


def print_markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Each row appears as soon as it is known."""
    for part in ([header, ["---"] * len(header)], rows):
        for row in part:
            print("|", " | ".join(str(cell).replace("|", r"\|") for cell in map(printable, row)), "|", flush=True)
    print()
