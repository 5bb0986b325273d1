"""keras-rvae train"""

import argparse
import os
import warnings
from pathlib import Path

from keras_rvae.cli.options import UsageError, add_parameters, chosen_parameters, enhancer_from, refuse_to_overwrite
from keras_rvae.support.atomic import check_writable
from keras_rvae.support.terminal import NothingLearned, say

SUMMARY = "learn a speech prior and a guide from clean recordings"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("clean", nargs="+", type=Path, metavar="CLEAN", help="files or folders of clean speech")
    add("-o", "--output", required=True, type=Path, metavar="FILE", help="the model file to write")
    add("--noise", type=Path, metavar="DIR", help="recorded noise for the guide, beside the generated noise")
    add("--rooms", type=Path, metavar="DIR", help="measured impulse responses for the guide, beside generated rooms")
    add("--voices", type=Path, metavar="DIR", help="recorded laughs, cries and singing, which the guide is to keep")
    add("--live", action="store_true", help="train a causal guide, which enhance --live can run too")
    add("--valid", type=Path, metavar="DIR", help="clean speech for early stopping (default: 5%% of the files)")
    add("--preset", choices=("default", "fast", "paper"), default="default", help="the settings to train and save with")
    add("--weights", metavar="FILE", help="adapt this model file, or 'librispeech', instead of starting afresh")
    add_parameters(
        parser,
        *("model", "max_epochs", "max_minutes", "guide", "guide_share", "learning_rate", "optimizer"),
        *("weight_decay", "batch_size", "encoder_noise", "random_state"),
    )
    add("--resume", action="store_true", help="go on from FILE.checkpoint, which each epoch writes")
    add("--plot", action="store_true", help="draw the training curves in FILE.png")
    add("--force", action="store_true", help="overwrite an existing model file or checkpoint")
    add("--quiet", action="store_true", help="print only warnings and errors")


def run(arguments: argparse.Namespace) -> int:
    output, checkpoint = arguments.output, Path(f"{arguments.output}.checkpoint")
    _check_paths(arguments, checkpoint)
    enhancer = enhancer_from(
        arguments.preset,
        weights=arguments.weights,
        warm_start=arguments.weights is not None,
        verbose=int(not arguments.quiet),
        **chosen_parameters(arguments),
    )
    for_the_guide = {name: getattr(arguments, name) for name in ("noise", "rooms", "voices", "live")}
    if any(for_the_guide.values()) and not (enhancer.guide and enhancer.guide_share):
        raise UsageError("--noise, --rooms, --voices and --live are for the guide, which these flags do not train")
    warnings.simplefilter("error", NothingLearned)
    try:
        enhancer.fit(
            arguments.clean, **for_the_guide, validation=arguments.valid, checkpoint=checkpoint, resume=arguments.resume
        )
    except NothingLearned as warning:
        raise ValueError(f"{output} was not written, as {warning}") from warning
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
        summaries = [
            f"{label}best validation loss {min(losses):.1f} in {len(losses)} epoch(s)"
            for label, curve in (("", "val_loss"), ("the guide's ", "guide_val_loss"))
            if (losses := enhancer.history_.get(curve))
        ]
        say(f"wrote {output}: {'; '.join(summaries) or 'nothing was trained'}")
    return 0


def _check_paths(arguments: argparse.Namespace, checkpoint: Path) -> None:
    """Fail now, not after an hour of training."""
    for path in (
        arguments.clean[0] if len(arguments.clean) == 1 else None,
        arguments.valid,
        arguments.noise,
        arguments.rooms,
        arguments.voices,
    ):
        if path is not None and not os.path.exists(path):
            raise FileNotFoundError(f"{path}: no such file or folder")
    from keras_rvae.media.folders import is_audio

    if is_audio(arguments.output) and arguments.output.is_file():
        raise UsageError(f"{arguments.output} is audio, which a model never overwrites")
    resuming = arguments.resume and checkpoint.exists()
    if checkpoint.exists() and not (resuming or arguments.force):
        raise FileExistsError(f"{checkpoint} already exists: pass --resume to go on from it, or --force to start again")
    refuse_to_overwrite(arguments.output, force=arguments.force or resuming)
    check_writable(arguments.output)
    if arguments.resume and not resuming:
        say(f"warning: there is no {checkpoint}, so training starts from the beginning", stderr=True)
