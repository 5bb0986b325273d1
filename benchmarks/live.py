"""`LiveEnhancer` in 20 ms chunks: its time beside RNNoise, and its memory and quality over a long stream."""

import argparse
import resource
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soxr
from common import RATE, print_markdown, read_pairs, rnnoise, timed

from keras_rvae import LiveEnhancer, metrics

CHUNKS_PER_SECOND = 50
TURNS = 10


def chunk_times(recording: np.ndarray, rate: int) -> list[float]:
    stream, seconds = LiveEnhancer(rate), []
    for chunk in soxr.resample(recording, RATE, rate).reshape(-1, rate // CHUNKS_PER_SECOND):
        started = time.perf_counter()
        stream.process(chunk)
        seconds.append(time.perf_counter() - started)
    return seconds


def speed_rows(recording: np.ndarray) -> Iterator[list[str]]:
    """The systems take turns, so that a machine whose pace drifts slows them alike."""
    peers, times = [], {RATE: [], 48_000: []}
    for part in recording.reshape(TURNS, -1):
        peers.append(timed(rnnoise, [part])[1])
        for rate, seconds in times.items():
            seconds += chunk_times(part, rate)
    yield ["RNNoise", f"{(peer := np.mean(peers)):.3f}", ""]
    for rate, seconds in times.items():
        ours = np.mean(seconds) * CHUNKS_PER_SECOND
        yield [f"live, {rate} Hz", f"{ours:.3f} ({ours / peer:.2f}x)", f"{1000 * np.quantile(seconds, 0.99):.1f}"]


def drift_rows(clean: np.ndarray, noisy: np.ndarray, minutes: int) -> Iterator[list[str]]:
    """The same minute again and again."""
    stream = LiveEnhancer(RATE)
    for minute in range(1, minutes + 1):
        speech = np.concatenate([stream.process(second) for second in noisy.reshape(-1, RATE)])
        if minute in (1, 2, minutes):
            score = metrics.si_sdr(clean[: -stream.latency], speech[stream.latency :])
            yield [f"{minute}", f"{score:.2f}", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", type=Path, help="a folder with clean/ and noisy/")
    parser.add_argument("--minutes", type=int, default=60, help="the length of the long stream")
    arguments = parser.parse_args()
    pairs = read_pairs(arguments.pairs, 30)
    clean, noisy = (np.resize(np.concatenate(side), 60 * RATE) for side in (pairs.clean, pairs.noisy))
    print_markdown(("system", "seconds per second", "99th percentile of a chunk (ms)"), speed_rows(noisy))
    print_markdown(("minute", "SI-SDR (dB)", "peak MiB"), drift_rows(clean, noisy, arguments.minutes))


if __name__ == "__main__":
    main()
