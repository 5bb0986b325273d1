"""What a warm start on a few minutes of one person's clean speech gains on their other, noisy, sentences."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import RATE, means, print_markdown, read_pairs, score

from keras_rvae import RVAEEnhancer


def rows(folder: Path, speakers: list[str], minutes: float, n_test: int) -> Iterator[list[str]]:
    for speaker in speakers:
        pairs = read_pairs(folder, prefix=speaker)
        n_train = int(np.searchsorted(np.cumsum([len(clip) for clip in pairs.clean]), minutes * 60 * RATE))
        clean, noisy = pairs.clean[n_train:][-n_test:], pairs.noisy[n_train:][-n_test:]
        bundled = RVAEEnhancer(weights="librispeech", guide=False)
        adapted = RVAEEnhancer(weights="librispeech", guide=False, warm_start=True, max_epochs=20).fit(
            pairs.clean[:n_train]
        )
        yield [speaker, f"{len(clean)}", *(means(score(clean, each.transform(noisy))) for each in (bundled, adapted))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", type=Path, help="a folder with clean/ and noisy/")
    parser.add_argument("speakers", nargs="+", help="how each speaker's file names begin")
    parser.add_argument("--minutes", type=float, default=3, help="of speech to adapt on: the speaker's first files")
    parser.add_argument("--test-files", type=int, default=40, help="to score on: the speaker's last files")
    arguments = parser.parse_args()
    table = rows(arguments.pairs, arguments.speakers, arguments.minutes, arguments.test_files)
    print_markdown(("speaker", "held-out files", "bundled", "adapted"), table)


if __name__ == "__main__":
    main()
