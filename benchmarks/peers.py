"""Quality and time beside noisereduce and RNNoise, split by noise type and SNR if there is a manifest."""

import argparse
import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import System, live, means, noisereduce, print_markdown, read_pairs, rnnoise, score, timed

from keras_rvae import RVAEEnhancer
from keras_rvae.storage.model_file import read_model_file

SYSTEMS: dict[str, System] = {
    "noisy": list,
    "noisereduce": noisereduce,
    "rnnoise": rnnoise,
    "prior": RVAEEnhancer(weights="librispeech", guide=False).transform,
    "instant": RVAEEnhancer.instant(weights="librispeech").transform,
    "live": live,
    "fast": RVAEEnhancer.fast(weights="librispeech").transform,
    "default": RVAEEnhancer(weights="librispeech").transform,
    "brnn": RVAEEnhancer("brnn", weights="librispeech").transform,
    "ffnn": RVAEEnhancer("ffnn", weights="librispeech").transform,
}


def groups(manifest: Path, names: list[str]) -> Iterator[tuple[str, np.ndarray]]:
    rows = {row["file"]: row for row in csv.DictReader(manifest.read_text(encoding="utf-8").splitlines())}
    for column, label, order in (("noise_type", "{}", str), ("snr_db", "{} dB", float)):
        values = np.array([rows[name][column] for name in names])
        for value in sorted(set(values), key=order):
            yield label.format(value), values == value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", type=Path, help="a folder with clean/ and noisy/")
    parser.add_argument("--manifest", type=Path, help="a CSV file with the columns file, noise_type and snr_db")
    parser.add_argument("--systems", nargs="*", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--weights", nargs="+", type=Path, default=[], help="model files to score as well")
    arguments = parser.parse_args()
    systems = {name: SYSTEMS[name] for name in arguments.systems}
    for path in arguments.weights:
        systems[path.name] = RVAEEnhancer.load(path).transform
        systems[f"{path.name}, no guide"] = RVAEEnhancer.load(path).set_params(guide=False).transform
        if read_model_file(path).guide is not None:
            systems[f"{path.name}, instant"] = RVAEEnhancer.instant(weights=path).transform
    pairs, scores = read_pairs(arguments.pairs), {}

    def overall() -> Iterator[list[str]]:
        for name, system in systems.items():
            estimates, seconds = timed(system, pairs.noisy)
            scores[name] = score(pairs.clean, estimates)
            yield [name, means(scores[name]), f"{seconds:.3f}"]

    print_markdown((f"{len(pairs.names)} files", "SI-SDR / PESQ / ESTOI", "seconds per second"), overall())
    if arguments.manifest:
        parts = groups(arguments.manifest, pairs.names)
        print_markdown(
            ("", *scores), ([label, *(means(x[chosen]) for x in scores.values())] for label, chosen in parts)
        )


if __name__ == "__main__":
    main()
