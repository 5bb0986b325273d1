"""keras-rvae demo"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from keras_rvae.cli.options import enhancer_from, refuse_to_overwrite
from keras_rvae.support.terminal import say

if TYPE_CHECKING:
    import numpy as np

SUMMARY = "enhance the bundled clip, and write both WAVs, a picture and a page to listen to"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, default=Path("demo"), metavar="DIR", help="default: demo")
    parser.add_argument("--force", action="store_true", help="overwrite files that are not an earlier demo's")


def run(arguments: argparse.Namespace) -> int:
    from keras_rvae import datasets, metrics, plot
    from keras_rvae.media.write import write_mono

    noisy, clean, rate = datasets.load_sample()
    paths = [arguments.output / name for name in ("noisy.wav", "enhanced.wav", "spectrograms.png", "listen.html")]
    for path in paths:
        refuse_to_overwrite(path, force=arguments.force or _holds(paths[0], noisy))
    parts = enhancer_from("default", weights="librispeech").separate(noisy)
    write_mono(paths[0], noisy, rate)
    write_mono(paths[1], parts.speech, rate)
    plot.spectrograms(parts, paths[2])
    parts.to_html(paths[3])
    say(f"SI-SDR before: {metrics.si_sdr(clean, noisy):.1f} dB")
    say(f"SI-SDR after: {metrics.si_sdr(clean, parts.speech):.1f} dB")
    say(f"wrote {', '.join(map(str, paths))}")
    return 0


def _holds(path: Path, samples: "np.ndarray") -> bool:
    from keras_rvae.media.read import read_audio

    try:
        stored, _ = read_audio(path)
    except (OSError, ValueError):
        return False
    return bool(stored.shape == (1, len(samples)) and abs(stored - samples).max() < 1e-4)
