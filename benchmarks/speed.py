"""Time the presets against RNNoise in the same run, then the cold start, memory and training."""

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile
from common import COMMAND, RATE, measure, print_markdown, read_pairs, timed
from systems import rnnoise

from keras_rvae import RVAEEnhancer
from keras_rvae.backend import keras, tf
from keras_rvae.signal.stft import HOP, N_BINS


def warm_rows(sets: list[list[np.ndarray]]) -> Iterator[list[str]]:
    systems = {
        "RNNoise": rnnoise,
        "`instant()`": RVAEEnhancer.instant(weights="librispeech").transform,
        "`fast()`": RVAEEnhancer.fast(weights="librispeech").transform,
        "`RVAEEnhancer()`": RVAEEnhancer(weights="librispeech").transform,
        "Langevin": RVAEEnhancer(algorithm="langevin", weights="librispeech").transform,
    }
    peer = None
    for name, system in systems.items():
        times = [timed(system, audio)[1] for audio in sets]
        peer = peer or times
        yield [name, *(f"{ours:.3f} ({ours / theirs:.2f}x)" for ours, theirs in zip(times, peer, strict=True))]
    seconds = timed(RVAEEnhancer.paper(weights="librispeech").transform, sets[0][:2])[1]
    yield ["`paper()`, 2 clips", f"{seconds:.3f} ({seconds / peer[0]:.0f}x)", *[""] * (len(sets) - 1)]


def cold_rows(recording: np.ndarray) -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as scratch:
        soundfile.write(source := f"{scratch}/noisy.wav", recording[: 5 * RATE], RATE)
        enhance = (*COMMAND, "enhance", source, "-o", f"{scratch}/out.wav", "--force")
        commands = {
            "`import tensorflow`": (sys.executable, "-c", "import tensorflow"),
            "`keras-rvae enhance`, 5 s of audio": enhance,
            "the same with `--preset em`": (*enhance, "--preset", "em"),
            "the same with `--live`": (*enhance, "--live"),
            "`keras-rvae --help`": (*COMMAND, "--help"),
        }
        rounds = [[measure(*command) for command in commands.values()] for _ in range(3)]
    medians = np.median(rounds, axis=0)
    for name, (seconds, mebibytes) in zip(commands, medians, strict=True):
        yield [name, f"{seconds:.1f} ({seconds / medians[0, 0]:.2f}x)", f"{mebibytes:.0f}"]


def seconds_per_step(fit: Callable[..., object], data: object, **options: object) -> float:
    ends: list[float] = []
    clock = keras.callbacks.LambdaCallback(on_train_batch_end=lambda *_, **__: ends.append(time.perf_counter()))
    fit(data, callbacks=[clock], **options)
    return statistics.median(b - a for a, b in pairwise(ends))


def training_rows(clean: list[np.ndarray]) -> Iterator[list[str]]:
    """The last column sets a step against one on a batch that is ready, which is the network's time alone."""
    speech = [np.resize(np.concatenate(clean), 1200 * RATE)]
    enhancers = {model: RVAEEnhancer(model, guide=False, max_epochs=1) for model in ("ffnn", "rnn", "brnn")}
    for name, enhancer in (enhancers | {"`paper('ffnn')`": RVAEEnhancer.paper("ffnn", max_epochs=1)}).items():
        shape = (enhancer.batch_size, enhancer.sequence_length)
        step = seconds_per_step(enhancer.fit, speech)
        ready = tf.data.Dataset.from_tensors({"power": tf.random.uniform((*shape, N_BINS))}).repeat(50)
        alone = seconds_per_step(enhancer.prior_.fit, ready, shuffle=False, verbose=0)
        yield [name, f"{np.prod(shape) * HOP / RATE / 60 / step:.2f}", f"{1000 * step:.1f} ({step / alone:.2f}x)"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", type=Path, nargs="+", help="folders with clean/ and noisy/")
    parser.add_argument("--minutes", type=float, default=10, help="the length of the long recording")
    parser.add_argument("--training", action="store_true", help="time the priors' training too")
    arguments = parser.parse_args()
    pairs, *others = (read_pairs(folder, 30) for folder in arguments.pairs)
    recording = np.resize(np.concatenate(pairs.noisy), int(arguments.minutes * 60 * RATE))
    print_markdown(("cold start", "seconds, median of 3", "peak MiB"), cold_rows(recording))
    header = (
        "seconds per second of audio",
        *(folder.name for folder in arguments.pairs),
        f"{arguments.minutes:g} minutes",
    )
    print_markdown(header, warm_rows([pairs.noisy, *(other.noisy for other in others), [recording]]))
    if arguments.training:
        print_markdown(("training", "hours of speech per minute", "ms per step"), training_rows(pairs.clean))


if __name__ == "__main__":
    main()
