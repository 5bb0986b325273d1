"""What the prior and each linear stage are worth, and what they cost beside RNNoise in the same run."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import numpy as np
from common import RATE, Pairs, means, print_markdown, read_pairs, read_recordings, score, timed
from systems import SYSTEMS, first_channel, ours, rnnoise

from keras_rvae.pipeline import reverberation, tones

sys.path.append(str(Path(__file__).parent.parent))
from tests import rooms

ROWS = {
    "`RVAEEnhancer()`": (ours(), None),
    "`instant()`: no prior": (SYSTEMS["instant"], None),
    "no tone stage": (ours(), (tones, "error_share")),
    "no reverberation stage": (ours(), (reverberation, "amount")),
    'channels="separate"': (ours(channels="separate"), None),
}


def four_microphones(voices: list[np.ndarray]) -> Pairs:
    """In generated rooms of 0.3 to 0.7 s, with noise from two places at 0 to 10 dB."""
    scenes = [rooms.scene([x], 4, (0.3, 0.5, 0.7)[n % 3], (0, 5, 10)[n // 3 % 3]) for n, x in enumerate(voices)]
    return Pairs([""] * len(scenes), [speech[:, 0] for speech, _ in scenes], [noisy for _, noisy in scenes])


def rows(sets: list[tuple[Pairs, int]]) -> Iterator[list[str]]:
    peers = [timed(rnnoise, pairs.noisy, rate)[1] for pairs, rate in sets]
    for name, (system, left_out) in ROWS.items():
        cells = []
        for (pairs, rate), peer in zip(sets, peers, strict=True):
            with mock.patch.object(*left_out, lambda *_: np.float32(0)) if left_out else nullcontext():
                speech, seconds = timed(system, pairs.noisy, rate)
            cells.append(
                f"{means(score(pairs.clean, list(map(first_channel, speech)), rate=rate))} ({seconds / peer:.2f}x)"
            )
        yield [name, *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", type=Path, nargs="+", help="folders with clean/ and noisy/")
    parser.add_argument("--voices", type=Path, help="a folder whose first 9 clean files go into generated rooms")
    arguments = parser.parse_args()
    sets = {folder.name: read_recordings(folder) for folder in arguments.pairs}
    if arguments.voices:
        sets["four microphones"] = four_microphones(read_pairs(arguments.voices, 9).clean), RATE
    print_markdown(("", *sets), rows(list(sets.values())))


if __name__ == "__main__":
    main()
