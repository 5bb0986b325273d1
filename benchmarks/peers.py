"""Quality and time beside the peers, split by noise type and SNR if there is a manifest."""

import argparse
import csv
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soxr
from common import RATE, means, print_markdown, read_recordings, score, timed
from systems import SYSTEMS, first_channel, ours

from keras_rvae import RVAEEnhancer
from keras_rvae.storage.model_file import read_model_file


def dnsmos(clips: list[np.ndarray], rate: int) -> str:
    """Its scores for the speech, the background and the whole (Reddy, Gopal and Cutler, 2022)."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    from speechmos import dnsmos

    found = [dnsmos.run(soxr.resample(clip, rate, RATE).clip(-1, 1), RATE) for clip in clips]
    return " / ".join(f"{np.mean([one[f'{name}_mos'] for one in found]):.2f}" for name in ("sig", "bak", "ovrl"))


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
    parser.add_argument("--dnsmos", action="store_true", help="add a predicted opinion score, which is slow")
    arguments = parser.parse_args()
    systems = {name: SYSTEMS[name] for name in arguments.systems}
    for path in arguments.weights:
        systems[path.name] = ours(weights=path)
        systems[f"{path.name}, no guide"] = ours(weights=path, guide=False)
        if read_model_file(path).guide is not None:
            systems[f"{path.name}, instant"] = ours(RVAEEnhancer.instant, weights=path)
    (pairs, rate), scores = read_recordings(arguments.pairs), {}

    def overall() -> Iterator[list[str]]:
        for name, system in systems.items():
            estimates, seconds = timed(system, pairs.noisy, rate)
            scores[name] = score(pairs.clean, estimates := list(map(first_channel, estimates)), rate=rate)
            yield [name, means(scores[name]), f"{seconds:.3f}", dnsmos(estimates, rate) if arguments.dnsmos else ""]

    print_markdown((f"{len(pairs.names)} files", "SI-SDR / PESQ / ESTOI", "seconds per second", "DNSMOS"), overall())
    if arguments.manifest:
        parts = groups(arguments.manifest, pairs.names)
        print_markdown(
            ("", *scores), ([label, *(means(x[chosen]) for x in scores.values())] for label, chosen in parts)
        )


if __name__ == "__main__":
    main()
