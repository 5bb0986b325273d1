"""keras-rvae export"""

import argparse
import os
from pathlib import Path

from keras_rvae.cli.options import UsageError, add_parameters, checked, chosen_parameters, refuse_to_overwrite
from keras_rvae.parameters.settings import DEFAULTS
from keras_rvae.storage.bundled import BUNDLED
from keras_rvae.support.terminal import say

SUMMARY = "write the live enhancer as one ONNX file, from samples to samples"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, type=Path, metavar="FILE", help="such as live.onnx")
    add("--rate", type=checked("sample_rate", int), default=48_000, metavar="HZ", help="default: 48000")
    add("--weights", default=BUNDLED, metavar="FILE", help="a model file from train --live (default: the bundled one)")
    add_parameters(parser, "dereverb", "max_attenuation_db")
    add("--force", action="store_true", help="overwrite the output if it exists")


def run(arguments: argparse.Namespace) -> int:
    from keras_rvae.live.export import export

    output, weights, chosen = arguments.output, arguments.weights, DEFAULTS | chosen_parameters(arguments)
    if output.exists() and os.path.exists(weights) and output.samefile(weights):
        raise UsageError(f"{output} holds the weights, which are never overwritten")
    refuse_to_overwrite(output, force=arguments.force)
    plan, decibels = export(output, weights, arguments.rate, chosen["dereverb"], chosen["max_attenuation_db"])
    say(f"wrote {output}: {plan.rate} Hz in hops of {plan.hop} samples, {plan.latency} samples late")
    say(f"on the bundled clip it is within {decibels:.0f} dB of LiveEnhancer")
    return 0
