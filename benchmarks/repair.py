"""What repair is worth beside FFmpeg's filters and with each prior, what it does to undamaged sound, and its time."""

import argparse
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
import soxr
from common import RATE, Pairs, means, print_markdown, read_pairs, read_recordings, score, timed
from systems import first_channel, ours, rnnoise

from keras_rvae import RVAEEnhancer, datasets
from keras_rvae.pipeline import repair
from keras_rvae.repair import filling
from keras_rvae.rvae.graph import built_in_prior
from keras_rvae.signal.stft import HOP

sys.path.append(str(Path(__file__).parent.parent))
from tests import damage

WITH, WITHOUT = ours(RVAEEnhancer.instant), ours(RVAEEnhancer.instant, repair=False)


def after_ffmpeg(name: str):
    raw = ("-f", "f64le", "-ar", str(RATE), "-ac", "1")
    command = ["ffmpeg", "-v", "error", *raw, "-i", "-", "-af", name, *raw, "-"]
    return lambda clips: WITHOUT(
        [np.frombuffer(subprocess.run(command, input=x.tobytes(), capture_output=True).stdout)[: len(x)] for x in clips]
    )


def with_prior(prior):
    def system(clips: list[np.ndarray]) -> list[np.ndarray]:
        with mock.patch.object(repair, "filled", lambda found, hop, _: filling.filled(found, hop, prior)):
            return [WITH([clip])[0] for clip in clips]

    return system


class FineTuned:
    """VEM's E-step in each round: Adam on a copy of the encoder, against the free energy of the estimate so far."""

    normalization = "speech"

    def __init__(self, n_steps: int = 5) -> None:
        from keras_rvae.backend import keras, tf

        model = self._model = RVAEEnhancer(weights="librispeech").fit().prior_
        self._start, adam = model.get_weights(), keras.optimizers.Adam(5e-4, 0.6, 0.99)
        adam.build(model.encoder_weights)

        @tf.function(input_signature=[tf.TensorSpec((None, None, 513))])
        def tuned(power):
            for _ in range(n_steps):
                with tf.GradientTape() as tape:
                    fit, kl = model.free_energy(
                        power, tf.random.normal((*tf.unstack(tf.shape(power))[:2], model.latent_dim))
                    )
                    loss = tf.reduce_mean(fit + model.kl_weight * kl)
                adam.apply(tape.gradient(loss, model.encoder_weights), model.encoder_weights)
            return model(power)

        self._tuned = tuned

    def __call__(self, power: np.ndarray) -> np.ndarray:
        self._model.set_weights(self._start)
        return self._tuned(power).numpy()


def ablation_rows(sets: dict[str, Pairs]) -> Iterator[list[str]]:
    systems = {
        "the input": lambda clips: clips,
        "no repair": WITHOUT,
        "FFmpeg's `adeclip`": after_ffmpeg("adeclip"),
        "FFmpeg's `adeclick`": after_ffmpeg("adeclick"),
        "the solver with no prior": with_prior(None),
        **{model.upper(): ours(RVAEEnhancer.instant, model=model) for model in ("ffnn", "rnn", "brnn")},
        "RNN with VEM's fine-tuning": with_prior(FineTuned()),
    }
    for name, system in systems.items():
        yield [name, *(means(score(pairs.clean, system(pairs.noisy))) for pairs in sets.values())]


def harm_rows(folders: list[Path]) -> Iterator[list[str]]:
    for folder in folders:
        (pairs, rate), scores, seconds = read_recordings(folder), [], []
        for system in (WITHOUT, WITH) * 2:
            speech, time = timed(system, pairs.noisy, rate)
            scores.append(score(pairs.clean, list(map(first_channel, speech)), ("si_sdr",)).mean())
            seconds.append(time)
        peer = timed(rnnoise, pairs.noisy, rate)[1]
        yield [folder.name, f"{scores[1] - scores[0]:+.3f}", *(f"{min(seconds[at::2]) / peer:.2f}" for at in (0, 1))]


def draw(path: Path) -> None:
    from matplotlib.figure import Figure

    clean = datasets.load_sample().clean
    clean, figure = clean / np.abs(clean).max(), Figure((9, 4.2), layout="constrained")
    shown = np.arange(-480, 480) + np.abs(clean).argmax()
    gapped = clean * (np.abs(np.arange(len(clean)) - shown[480]) >= 160)
    for axes, x, name in zip(
        figure.subplots(2, sharex=True), (clean.clip(-0.3, 0.3), gapped), ("clipped", "20 ms lost"), strict=True
    ):
        restored = repair.repaired(x[None].copy(), HOP, built_in_prior("librispeech", "rnn"))[0][0]
        for wave, label, style in ((clean, "original", "#bbb"), (restored, "repaired", "C1"), (x, "damaged", "C0")):
            axes.plot(
                1000 * (shown - shown[0]) / RATE, wave[shown], color=style, lw=2.5 if wave is clean else 1, label=label
            )
        axes.set_ylabel(name)
    axes.set_xlabel("ms")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("damaged", type=Path, nargs="*", help="folders with clean/ and noisy/. The first is clipped")
    parser.add_argument("--others", type=Path, nargs="*", default=[], help="the same, for the change and the time")
    parser.add_argument("--picture", type=Path, help="a PNG of a restored waveform")
    arguments = parser.parse_args()
    if arguments.picture:
        draw(arguments.picture)
    if sets := {folder.name: read_pairs(folder) for folder in arguments.damaged}:
        clipped = next(iter(sets.values()))
        sets["clipped, then MP3"] = clipped._replace(noisy=[damage.coded(x, "libmp3lame") for x in clipped.noisy])
        there_and_back = [soxr.resample(soxr.resample(x, RATE, 44_100), 44_100, RATE)[: len(x)] for x in clipped.noisy]
        sets["clipped, then resampled"] = clipped._replace(noisy=there_and_back)
        print_markdown(("`instant()` after", *sets), ablation_rows(sets))
    print_markdown(("set", "change in SI-SDR", "time over RNNoise's, without", "with"), harm_rows(arguments.others))


if __name__ == "__main__":
    main()
