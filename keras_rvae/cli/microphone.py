"""keras-rvae microphone"""

import argparse

from keras_rvae.cli.options import add_parameters, chosen_parameters
from keras_rvae.storage.bundled import BUNDLED
from keras_rvae.support.terminal import say

SUMMARY = "make a cleaned microphone that calls can choose, on PulseAudio or PipeWire"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--source", metavar="NAME", help="a microphone from `pactl list short sources` (default: the system's)")
    add("--weights", default=BUNDLED, metavar="FILE", help="a model file from train --live (default: the bundled one)")
    add_parameters(parser, "dereverb", "max_attenuation_db")


def run(arguments: argparse.Namespace) -> int:
    from keras_rvae.live import pulse
    from keras_rvae.live.enhancer import LiveEnhancer
    from keras_rvae.live.microphone import serve

    def announce(source: str, seconds: float) -> None:
        say(f"cleaning {source}, {1000 * seconds:.0f} ms late in all: choose the source {pulse.SOURCE}. Ctrl-C ends it")

    serve(
        LiveEnhancer(pulse.RATE, weights=arguments.weights, **chosen_parameters(arguments)), arguments.source, announce
    )
    return 0
