"""Why VEM collapses: follow the published EM over its iterations, then change one thing at a time."""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import print_markdown, read_pairs
from matplotlib.figure import Figure

from keras_rvae import RVAEEnhancer, SpeechVAE, metrics
from keras_rvae.backend import tf
from keras_rvae.parameters.settings import settings_from
from keras_rvae.parameters.table import InferenceSettings
from keras_rvae.rvae.estep import Problem
from keras_rvae.rvae.gradient import AdamState
from keras_rvae.rvae.nmf import NMF, Factors
from keras_rvae.rvae.noise import Mixture
from keras_rvae.rvae.start import prepare
from keras_rvae.rvae.vem import VEM
from keras_rvae.signal.stft import N_BINS, analyze, synthesize
from keras_rvae.storage.bundled import PUBLISHED

FRAMES = 256
SCORED = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 400, 500)
SATURATED = 3.0
CURVES = (
    "SI-SDR (dB)",
    "Objective",
    "KL term",
    "Median gain g (dB)",
    "Noise's share",
    "Deaf units",
)


class Variant(NamedTuple):
    step_size: float = 1e-2
    loss_scale: float = 1.0  # Adam is blind to it but for its epsilon, which it divides in effect
    first_layer: float = 1.0  # 0 holds the encoder's weights on the input
    memory: float = 1.0  # 0 gives each iteration a new Adam
    noise_start: str = "random"


VARIANTS = {
    "as published": Variant(),
    "a new Adam for each iteration": Variant(memory=0),
    "the loss as a mean over bins, or an epsilon of 1e-3": Variant(loss_scale=1e-5),
    "W and H start at the noise floor": Variant(noise_start="floor"),
    "a step of 5e-3": Variant(step_size=5e-3),
    "a step of 1e-3": Variant(step_size=1e-3),
    "the first layer held": Variant(first_layer=0),
}


class ScaledVEM(VEM):
    """VEM with a factor on the gradient of each weight."""

    def __init__(self, scales: list[tf.Tensor]) -> None:
        self.scales = scales

    def draw(self, problem: Problem, parameters: list[tf.Tensor], noise: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        held = map(tf.stop_gradient, parameters)
        return super().draw(
            problem, [h + s * (p - h) for p, h, s in zip(parameters, held, self.scales, strict=True)], noise
        )


def compiled_iteration(prior: SpeechVAE, settings: InferenceSettings) -> Callable[..., Any]:
    on_input = [weight.shape[0] == N_BINS for weight in prior.encoder_weights]

    @tf.function(jit_compile=True, autograph=False)
    def iterate(state: AdamState, fitted: Any, power: Any, valid: Any, variant: Any, seed: Any) -> Any:
        step_size, loss_scale, first_layer, memory = tf.unstack(variant)
        weights, steps = [tf.convert_to_tensor(weight) for weight in prior.weights], settings.gradient_steps
        every_bin = tf.ones(N_BINS)
        problem = Problem(
            prior, weights, power, power, valid, every_bin, 1.0, step_size, np.inf, steps, settings.adam_betas, True
        )
        state = AdamState(state.parameters, *tf.nest.map_structure(lambda x: memory * x, tuple(state)[1:]))
        estep = ScaledVEM([loss_scale * (first_layer if first else 1.0) for first in on_input])
        noise = Mixture(NMF(), *fitted)
        state, speech, kl = estep.step(problem, state, noise, seed)
        noise = noise.updated(problem, speech, gain=True)
        drive = power[0] @ state.parameters[on_input.index(True)]
        return (
            state,
            (noise.state, noise.g),
            noise.mask(speech)[0],
            (problem.misfit(speech, noise)[0] + kl)[0],
            kl[0],
            drive,
        )

    return iterate


def follow(enhancer: RVAEEnhancer, iterate: Any, variant: Variant, clean: np.ndarray, noisy: np.ndarray) -> np.ndarray:
    """(scored iterations, curves)."""
    spectra = analyze(noisy - noisy.mean())
    settings = settings_from(InferenceSettings, enhancer.get_params() | {"noise_start": variant.noise_start})
    start, n = prepare(spectra, None, "peak", settings, seed=0), len(spectra)

    def padded(frames: np.ndarray, padding: float = 1) -> tf.Tensor:
        widths = [(0, FRAMES - n)] + [(0, 0)] * (frames.ndim - 1)
        return tf.constant(np.pad(frames, widths, constant_values=padding)[None], tf.float32)

    weights = [tf.constant(weight.numpy()) for weight in enhancer.prior_.encoder_weights]
    zeros = list(map(tf.zeros_like, weights))
    state = AdamState(weights, zeros, zeros, tf.zeros(()))
    noise = Factors(tf.constant(start.W, tf.float32), padded(start.H)), tf.ones((1, FRAMES, 1))
    given, rows = (padded(start.power), padded(np.ones(n), 0), tf.constant(variant[:4], tf.float32)), []
    for index in range(1, enhancer.n_iter + 1):
        state, noise, *found = iterate(state, noise, *given, tf.constant([0, index], tf.int64))
        if index in SCORED:
            mask, cost, kl, drive = (tensor.numpy()[:n] for tensor in found)
            sdr = metrics.si_sdr(clean, synthesize(mask * spectra, len(clean)))
            gain, share = 10 * np.log10(np.median(noise.g[0, :n])), np.average(1 - mask, weights=start.power)
            # A unit of the first layer is deaf if the input saturates it the same way in nine frames of ten.
            deaf = np.maximum(np.mean(drive > SATURATED, axis=0), np.mean(drive < -SATURATED, axis=0)) > 0.9
            rows.append([sdr, cost.mean(), kl.mean(), gain, share, deaf.mean()])
    return np.array(rows)


def draw(runs: np.ndarray, collapsed: np.ndarray, path: Path) -> None:
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    for run, fell in zip(runs, collapsed, strict=True):
        for axes, title, curve in zip(figure.axes or figure.subplots(2, 3).flat, CURVES, run.T, strict=True):
            axes.plot(SCORED, curve, color="C3" if fell else "C0", linewidth=1)
            axes.set(title=title, xlabel="EM iteration", xscale="log")
    figure.axes[1].set_yscale("log")
    figure.suptitle("VEM as published. A line is a file: red if it ends worse than the noisy input")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", type=Path, help="a folder with clean/ and noisy/. The first 4 s of each are used")
    parser.add_argument("--model", default="brnn")
    parser.add_argument("--weights", default=PUBLISHED)
    parser.add_argument("--files", type=int, default=12)
    parser.add_argument("--picture", type=Path, default=Path("collapse.png"))
    arguments = parser.parse_args()
    enhancer = RVAEEnhancer.paper(arguments.model, weights=arguments.weights).fit()
    iterate = compiled_iteration(enhancer.prior_, settings_from(InferenceSettings, enhancer.get_params()))
    pairs = [
        (clean[:64_000], noisy[:64_000])
        for _, clean, noisy in zip(*read_pairs(arguments.pairs, arguments.files), strict=True)
    ]
    before = np.array([metrics.si_sdr(*pair) for pair in pairs])

    def rows() -> Iterator[list[str]]:
        for name, variant in VARIANTS.items():
            runs = np.array([follow(enhancer, iterate, variant, *pair) for pair in pairs])
            yield [
                name,
                str(np.sum(collapsed := runs[:, -1, 0] < before)),
                *map("{:.2f}".format, runs[:, -1].mean(axis=0)),
            ]
            if variant == Variant():
                draw(runs, collapsed, arguments.picture)

    print_markdown(("means at the end", f"of {len(pairs)}, made worse", *CURVES), rows())


if __name__ == "__main__":
    main()
