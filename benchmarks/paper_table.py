"""Build the paper's Table 1 on a set of test pairs, with the bundled networks or with ones trained here as published.

Priors, checkpoints and scores are kept in the work folder, so a second run goes on where the first stopped.
"""

import argparse
import json
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import Pairs, System, print_markdown, read_pairs, score
from matplotlib.figure import Figure

from keras_rvae import RVAEEnhancer, metrics
from keras_rvae.backend import keras
from keras_rvae.parameters.table import MODEL_NAMES
from keras_rvae.support.atomic import atomic_path

# The medians of SI-SDR, raw PESQ and ESTOI in Leglaive et al. (2020), on WSJ0 with QUT-NOISE.
PUBLISHED = {
    "noisy": "-2.6 / 1.82 / 0.49",
    "oracle": "12.1 / 3.13 / 0.88",
    "mcem ffnn": "5.4 / 2.22 / 0.60",
    "peem ffnn": "4.4 / 2.21 / 0.58",
    "peem rnn": "5.8 / 2.33 / 0.63",
    "peem brnn": "5.4 / 2.30 / 0.62",
    "vem ffnn": "4.4 / 1.93 / 0.53",
    "vem rnn": "6.8 / 2.33 / 0.67",
    "vem brnn": "6.9 / 2.35 / 0.67",
}
STABLE = {"step_size": 1e-3, "n_iter": 300}
OURS = [f"vem {model} stable" for model in MODEL_NAMES] + [f"langevin {model}" for model in MODEL_NAMES]
CURVE_ITERATIONS = (10, 25, 50, 100, 200)
FILES_PER_SAVE = 4


class Results:
    """The scores of each row by file name, saved as they come."""

    def __init__(self, work: Path, pairs: Pairs) -> None:
        self._work, self._pairs = work, pairs

    def of(self, row: str, system: System) -> np.ndarray:
        path, pairs = self._work / f"{row.replace(' ', '-')}.json", self._pairs
        known = json.loads(path.read_text()) if path.exists() else {}
        missing = [index for index, name in enumerate(pairs.names) if name not in known]
        for start in range(0, len(missing), FILES_PER_SAVE):
            names, clean, noisy = ([side[i] for i in missing[start : start + FILES_PER_SAVE]] for side in pairs)
            estimates = list(map(metrics.oracle_wiener, clean, noisy)) if row == "oracle" else system(noisy)
            known |= zip(names, score(clean, estimates, ("si_sdr", "pesq_raw", "estoi")).tolist(), strict=True)
            with atomic_path(path) as partial:
                partial.write_text(json.dumps(known))
        return np.array([known[name] for name in pairs.names])


def prior(model: str, arguments: argparse.Namespace) -> Path | str:
    """Train the model's prior if that is still to do. A resumed training gets the minutes that were left."""
    if arguments.speech is None:
        return "librispeech-paper"
    path, clock = arguments.work / f"{model}.rvae", arguments.work / f"{model}.minutes"
    if not path.exists():
        used, started = float(clock.read_text()) if clock.exists() else 0.0, time.monotonic()
        note_time = keras.callbacks.LambdaCallback(
            on_epoch_end=lambda *_, **__: clock.write_text(str(used + (time.monotonic() - started) / 60))
        )
        enhancer = RVAEEnhancer.paper(model, max_minutes=arguments.minutes and max(arguments.minutes - used, 0.01))
        options = {"checkpoint": f"{path}.checkpoint", "resume": True, "callbacks": [note_time]}
        enhancer.fit(arguments.speech, validation=arguments.valid, **options).save(path)
    return path


def findings(scores: dict[str, np.ndarray], curve: dict[int, np.ndarray]) -> Iterator[list[str]]:
    """Each claim as paired differences in SI-SDR, whose median is told from zero by its interval."""

    def judged(claim: str, differences: np.ndarray, expected_gain: bool) -> list[str]:
        median, interval = metrics.median_ci(differences)
        if not expected_gain:
            verdict = "no" if median > interval else "yes"
        else:
            verdict = "yes" if median > interval else "no" if median < -interval else "undecided"
        return [claim, f"{median:+.1f} ± {interval:.1f}", verdict]

    sdr = {row: values[:, 0] for row, values in scores.items()}
    for row, name in (("peem {}", "peem"), ("vem {}", "vem"), ("vem {} stable", "vem at the stable step")):
        ffnn, rnn, brnn = (sdr[row.format(model)] for model in MODEL_NAMES)
        yield judged(f"rnn beats ffnn, with {name}", rnn - ffnn, True)
        yield judged(f"brnn beats ffnn, with {name}", brnn - ffnn, True)
        yield judged(f"brnn is no better than rnn, with {name}", brnn - rnn, False)
        if name != "peem":
            yield judged(f"{name} beats peem, with rnn", rnn - sdr["peem rnn"], True)
            yield judged(f"{name} beats peem, with brnn", brnn - sdr["peem brnn"], True)
    for n_iter in (50, 100):
        yield judged(f"vem ffnn is better at {n_iter} iterations than at 500", curve[n_iter] - sdr["vem ffnn"], True)


def draw(curve: dict[int, np.ndarray], path: Path) -> None:
    medians, intervals = np.transpose([metrics.median_ci(values) for values in curve.values()])
    figure = Figure(figsize=(6, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.errorbar(list(curve), medians, intervals, marker="o", capsize=3)
    axes.set(title="FFNN with VEM, as published", xlabel="EM iterations", ylabel="Median SI-SDR (dB)", xscale="log")
    axes.set_xticks(list(curve), [str(n_iter) for n_iter in curve])
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path, nargs="?", help="clean speech to train on (default: the bundled networks)")
    parser.add_argument("pairs", type=Path, help="a folder with clean/ and noisy/")
    parser.add_argument("--work", type=Path, required=True, help="where priors and scores are kept")
    parser.add_argument("--valid", type=Path, help="clean speech for early stopping")
    parser.add_argument("--minutes", type=float, help="of training for each prior (default: until early stopping)")
    parser.add_argument("--files", type=int, help="score only the first so many pairs")
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    results, scores = Results(arguments.work, read_pairs(arguments.pairs, arguments.files)), {}

    def published(algorithm: str, model: str, stable: str = "", **overrides: float) -> System:
        overrides |= STABLE if stable else {}
        return RVAEEnhancer.paper(model, algorithm, weights=prior(model, arguments), **overrides).transform

    def table() -> Iterator[list[str]]:
        others = {"noisy": list, "oracle": list, "default": RVAEEnhancer(weights="librispeech").transform}
        for row in (*PUBLISHED, *OURS, "default"):
            scores[row] = results.of(row, others.get(row) or published(*row.split()))
            columns = zip(map(metrics.median_ci, scores[row].T), (1, 2, 2), strict=True)
            cells = [f"{median:.{digits}f} ± {interval:.{digits}f}" for (median, interval), digits in columns]
            yield [row, *cells, PUBLISHED.get(row, "")]

    print_markdown(("system", "SI-SDR (dB)", "raw PESQ", "ESTOI", "in the paper"), table())
    curve = {n: results.of(f"vem ffnn {n}", published("vem", "ffnn", n_iter=n))[:, 0] for n in CURVE_ITERATIONS}
    print_markdown(("finding", "median difference (dB)", "holds"), findings(scores, curve))
    draw(curve | {500: scores["vem ffnn"][:, 0]}, arguments.work / "iterations.png")


if __name__ == "__main__":
    main()
