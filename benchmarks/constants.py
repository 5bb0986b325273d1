"""What each tuned constant of the stages is worth: every row takes one away."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

from common import RATE, Pairs, means, print_markdown, read_pairs, score

from keras_rvae import RVAEEnhancer, metrics
from keras_rvae.pipeline import make_up as short_clips
from keras_rvae.rvae import refinement as em
from keras_rvae.signal import make_up

sys.path.append(str(Path(__file__).parent.parent))
from tests import voices

FOR_A_SOUND_PRIOR = {
    "the Wiener mask, for the guide's alone": (em, {"_WIENER_POWER": (0,) * 2, "_GUIDE_POWER": (0.85,) * 2}),
    "the guide's mask, for the Wiener mask alone": (em, {"_WIENER_POWER": (1,) * 2, "_GUIDE_POWER": (0,) * 2}),
    "the guide's last word where it is sure": (em, {"_CERTAINTY_POWER": 1e9}),
    "giving back in short clips": (short_clips, {"_MOST_RETURNED": 0}),
    "the make-up gain": (make_up, {"_MOST_DB": 1e-9}),  # It is also the width of a ramp, and so cannot be 0.
}
FOR_A_WEAK_PRIOR = {
    "fewer iterations": (em, {"_ITERATIONS_SHARE": (1,) * 2}),
    "the lighter KL term": (em, {"_KL_FACTOR": (1,) * 2}),
    "spectral subtraction": (em, {"_SUBTRACTION_SHARE": (0,) * 2}),
    "leaning on the guide": (em, {"_WIENER_POWER": (0.25,) * 2, "_GUIDE_POWER": (0.6,) * 2}),
}


def each_without(constants: dict) -> Iterator[str]:
    yield "nothing"
    for name, (module, values) in constants.items():
        with mock.patch.multiple(module, **values):
            yield name


def sound_rows(pairs: Pairs) -> Iterator[list[str]]:
    enhance = RVAEEnhancer(weights="librispeech").transform
    sung = [voices.held_note(140), voices.held_note(440), voices.melody()]
    starts = range(RATE, 2 * RATE, 4000)
    short = [x[at : at + 4800] for x in pairs.clean for at in starts if x[at : at + 4800].std() > x.std() / 2]
    for name in each_without(FOR_A_SOUND_PRIOR):
        kept = [f"{min(map(metrics.si_sdr, clips, enhance(clips))):.1f}" for clips in (sung, short)]
        yield [name, means(score(pairs.clean, enhance(pairs.noisy))), *kept]


def weak_rows(pairs: Pairs, speech: Path) -> Iterator[list[str]]:
    enhancers = []
    for options in ({"max_epochs": 15}, {"max_epochs": 1, "learning_rate": 1e-9}):
        guided = RVAEEnhancer("ffnn", guide=False, **options).fit(speech).set_params(guide=True)
        guided._guide = RVAEEnhancer.instant("librispeech").fit()._guide
        enhancers.append((guided, False))
    enhancers.append((guided, True))
    for name in each_without(FOR_A_WEAK_PRIOR):
        yield [name, *(means(score(pairs.clean, e.set_params(guide=on).transform(pairs.noisy))) for e, on in enhancers)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", type=Path, help="a folder with clean/ and noisy/")
    parser.add_argument("speech", type=Path, help="some 17 minutes of clean speech, to train a weak prior on")
    parser.add_argument("--files", type=int, default=20)
    arguments = parser.parse_args()
    pairs = read_pairs(arguments.pairs, arguments.files)
    print_markdown(("without", "noisy speech", "worst sung note (dB)", "worst clean 0.3 s (dB)"), sound_rows(pairs))
    header = ("without", "weak prior", "untrained prior", "untrained, guided")
    print_markdown(header, weak_rows(pairs, arguments.speech))


if __name__ == "__main__":
    main()
