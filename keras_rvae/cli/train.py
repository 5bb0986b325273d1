"""keras-rvae train"""

import argparse
import os
from pathlib import Path

from keras_rvae.atomic import check_writable
from keras_rvae.cli.options import UsageError, add_seed, checked, enhancer_from, refuse_to_overwrite
from keras_rvae.settings import MODEL_NAMES
from keras_rvae.terminal import say

SUMMARY = "learn a speech prior from clean recordings"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("clean", nargs="+", type=Path, metavar="CLEAN", help="files or folders of clean speech")
    add("-o", "--output", required=True, type=Path, metavar="FILE", help="the model file to write")
    add("--model", choices=MODEL_NAMES, help="the prior (default: rnn)")
    add("--valid", type=Path, metavar="DIR", help="clean speech for early stopping (default: 5%% of the files)")
    add("--preset", choices=("default", "fast", "paper"), default="default", help="the settings to train and save with")
    add("--weights", metavar="FILE", help="adapt this model file, or 'librispeech', instead of starting afresh")
    add("--epochs", type=checked("max_epochs", int), metavar="N", help="stop after this many epochs")
    add("--minutes", type=checked("max_minutes", float), metavar="M", help="stop this run after this long")
    add("--learning-rate", type=checked("learning_rate", float), metavar="RATE", help="default: the preset's")
    add("--no-encoder-noise", action="store_true", help="show the encoder clean speech only")
    add("--resume", action="store_true", help="go on from FILE.checkpoint, which each epoch writes")
    add_seed(parser)
    add("--plot", action="store_true", help="draw the training curves in FILE.png")
    add("--force", action="store_true", help="overwrite an existing model file or checkpoint")
    add("--quiet", action="store_true", help="print only warnings and errors")


def run(arguments: argparse.Namespace) -> int:
    output, checkpoint = arguments.output, Path(f"{arguments.output}.checkpoint")
    _check_paths(arguments, checkpoint)
    enhancer = enhancer_from(
        arguments.preset,
        model=arguments.model,
        weights=arguments.weights,
        warm_start=arguments.weights is not None,
        max_epochs=arguments.epochs,
        max_minutes=arguments.minutes,
        learning_rate=arguments.learning_rate,
        encoder_noise=False if arguments.no_encoder_noise else None,
        random_state=arguments.seed,
        verbose=int(not arguments.quiet),
    )
    try:
        enhancer.fit(arguments.clean, validation=arguments.valid, checkpoint=checkpoint, resume=arguments.resume)
    except FloatingPointError as error:
        if not hasattr(enhancer, "history_"):
            raise
        enhancer.set_params(verbose=0).save(output)
        raise FloatingPointError(f"{error}: {output} holds the best weights before that") from error
    enhancer.set_params(verbose=0).save(output)
    if arguments.plot:
        from keras_rvae import plot

        plot.history(enhancer, f"{output}.png")
    if not arguments.quiet:
        losses = enhancer.history_["val_loss"]
        say(f"wrote {output}: best validation loss {min(losses):.1f} in {len(losses)} epoch(s)")
    return 0


def _check_paths(arguments: argparse.Namespace, checkpoint: Path) -> None:
    """Fail now, not after an hour of training."""
    for path in (*arguments.clean, arguments.valid):
        if path is not None and not os.path.exists(path) and (path is arguments.valid or len(arguments.clean) == 1):
            raise FileNotFoundError(f"{path}: no such file or folder")
    from keras_rvae.audio.folders import is_audio

    if is_audio(arguments.output) and arguments.output.is_file():
        raise UsageError(f"{arguments.output} is audio, which a model never overwrites")
    resuming = arguments.resume and checkpoint.exists()
    if checkpoint.exists() and not (resuming or arguments.force):
        raise FileExistsError(f"{checkpoint} already exists: pass --resume to go on from it, or --force to start again")
    refuse_to_overwrite(arguments.output, force=arguments.force or resuming)
    check_writable(arguments.output)
    if arguments.resume and not resuming:
        say(f"warning: there is no {checkpoint}, so training starts from the beginning", stderr=True)
