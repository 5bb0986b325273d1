"""From the published settings to the default ones, one change at a time."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from common import Pairs, means, print_markdown, read_pairs, score

from keras_rvae import RVAEEnhancer
from keras_rvae.storage.bundled import PUBLISHED

# Each step gives these parameters their default values, and keeps those of the steps before it.
STEPS = {
    "`paper()`": (),
    "the default number of iterations": ("n_iter",),
    "pieces and 4 s blocks": ("piece_frames", "block_seconds"),
    "start at the noise floor": ("noise_start", "skip_empty_bands"),
    "the tuned prior": ("weights",),
    "hold g at 1": ("update_gain",),
    "a heavier KL term": ("kl_weight",),
    "reuse the E-step's draw": ("fresh_draws",),
    "average the mask": ("mask_smoothing",),
    "a margin on the noise, and a softer mask": ("noise_margin_db", "mask_exponent"),
    "Adam's betas, warm-up and decay": ("adam_betas", "step_decay"),
    "the tuned M-step": ("tuned_m_step",),
    "the guide, repair and music: `RVAEEnhancer()`": ("guide", "repair", "music"),
}


def rows(pairs: Pairs, paper_prior: str) -> Iterator[list[str]]:
    defaults = RVAEEnhancer(weights="librispeech").get_params()
    enhancer = RVAEEnhancer.paper(weights=paper_prior)
    for name, parameters in STEPS.items():
        enhancer.set_params(**{parameter: defaults[parameter] for parameter in parameters})
        yield [name, means(score(pairs.clean, enhancer.transform(pairs.noisy)))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", type=Path, help="a folder with clean/ and noisy/")
    parser.add_argument("--paper-prior", default=PUBLISHED, help="the rnn.rvae of paper_table.py (default: bundled)")
    parser.add_argument("--files", type=int, help="score only the first so many pairs")
    arguments = parser.parse_args()
    table = rows(read_pairs(arguments.pairs, arguments.files), arguments.paper_prior)
    print_markdown(("change", "SI-SDR / PESQ / ESTOI"), table)


if __name__ == "__main__":
    main()
