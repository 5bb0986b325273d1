"""What the benchmarks share: test pairs, the peers, measured subprocesses and Markdown tables."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
import soxr

from keras_rvae import LiveEnhancer, metrics
from keras_rvae.media.folders import audio_under
from keras_rvae.media.read import read_audio
from keras_rvae.support.terminal import printable

RATE = 16_000
COMMAND = (sys.executable, "-m", "keras_rvae")

System = Callable[[list[np.ndarray]], list[np.ndarray]]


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


def score(
    clean: list[np.ndarray], estimates: list[np.ndarray], names: Sequence[str] = ("si_sdr", "pesq_wb", "estoi")
) -> np.ndarray:
    """(files, scores)."""
    functions = [getattr(metrics, name) for name in names]
    row = joblib.delayed(lambda pair: [function(*pair) for function in functions])
    return np.array(joblib.Parallel(-1)(map(row, zip(clean, estimates, strict=True))))


def means(scores: np.ndarray) -> str:
    return "{:.2f} / {:.2f} / {:.3f}".format(*np.nanmean(scores, axis=0))


def rnnoise(clips: list[np.ndarray]) -> list[np.ndarray]:
    """At its own rate of 48 kHz, with its delay taken out."""
    from pyrnnoise import RNNoise

    delay, results = 960, []
    for clip in clips:
        upsampled = np.pad(soxr.resample(clip, RATE, 48_000), (0, delay + 480))
        samples = (upsampled.clip(-1, 1) * 32767).astype(np.int16)
        frames = [frame[0] for _, frame in RNNoise(48_000).denoise_chunk(samples[None], partial=True)]
        results.append(soxr.resample(np.concatenate(frames)[delay:] / 32767, 48_000, RATE)[: len(clip)])
    return results


def noisereduce(clips: list[np.ndarray]) -> list[np.ndarray]:
    from noisereduce import reduce_noise

    return [reduce_noise(y=clip, sr=RATE) for clip in clips]


def live(clips: list[np.ndarray]) -> list[np.ndarray]:
    """With its delay taken out."""
    stream = LiveEnhancer(RATE)
    return [np.concatenate([stream.process(clip), stream.flush()])[stream.latency :] for clip in clips]


def timed(system: System, clips: list[np.ndarray]) -> tuple[list[np.ndarray], float]:
    """The results, and the warm seconds per second of audio."""
    system([clips[0][: 4 * RATE]])
    started = time.perf_counter()
    results = system(clips)
    return results, (time.perf_counter() - started) / (sum(map(len, clips)) / RATE)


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
