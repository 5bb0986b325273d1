"""Draw the training curves that the bundled networks of the paper hold."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from keras_rvae.parameters.table import MODEL_NAMES
from keras_rvae.storage.bundled import PUBLISHED, prior_path
from keras_rvae.storage.model_file import read_model_file

STAGES = {
    "The decoder, with a stand-in encoder": "stand_in_val_loss",
    "The paper's encoder, the decoder held": "val_loss",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    arguments = parser.parse_args()
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for axes, (title, name) in zip(figure.subplots(1, 2), STAGES.items(), strict=True):
        for model in MODEL_NAMES:
            curve = read_model_file(prior_path(PUBLISHED, model)).history[name]
            axes.plot(range(1, len(curve) + 1), curve, marker=".", label=model.upper())
        axes.set(title=title, xlabel="Epoch", ylabel="Validation loss (nats per frame)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.axes[0].legend()
    figure.savefig(arguments.picture, dpi=90)


if __name__ == "__main__":
    main()
