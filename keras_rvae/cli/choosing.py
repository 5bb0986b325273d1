"""The enhancer that the flags of `enhance` ask for."""

import argparse
import functools
from typing import TYPE_CHECKING, Any, NamedTuple

from keras_rvae.cli.options import UsageError, chosen_parameters, enhancer_from
from keras_rvae.parameters.settings import DEFAULTS, TABLE, check_values, described, plain
from keras_rvae.storage.bundled import BUNDLED, PUBLISHED, is_bundled, users_path
from keras_rvae.storage.model_file import naming_the_file, read_once

if TYPE_CHECKING:
    from keras_rvae.pipeline.enhancer import Enhancer
    from keras_rvae.pipeline.finish import Filter

_FOR_EM = ("model", "algorithm", "guide", "n_iter", "step_size")


class Choice(NamedTuple):
    process: "Filter"
    settings: dict[str, Any]


def check_flags(arguments: argparse.Namespace) -> None:
    if arguments.algorithm == "mcem" and arguments.model != "ffnn" and is_bundled(arguments.weights):
        raise UsageError("--algorithm mcem needs --model ffnn")
    if arguments.live or arguments.preset == "instant":
        mode, others = ("--live", ("plot",)) if arguments.live else ("--preset instant", ())
        flags = [TABLE[name]["flag"] for name in _FOR_EM if getattr(arguments, name) is not None]
        flags += ["--preset"] if arguments.live and arguments.preset != "default" else []
        flags += ["--music keep"] if arguments.live and arguments.music == "keep" else []
        if flags := flags + [f"--{name}" for name in others if getattr(arguments, name)]:
            raise UsageError(f"{mode} runs the guide without EM, so {flags[0]} does not apply")


def choice_of(arguments: argparse.Namespace, *, is_heard: bool = False) -> Choice:
    """A live stream that `is_heard` as it goes gets no findings, as measuring them would make it stutter."""
    if not arguments.live:
        enhancer = offline_enhancer(arguments)
        return Choice(enhancer.filtered, enhancer.method.settings)
    from keras_rvae.guide.weights import causal_guide
    from keras_rvae.live.stream import LiveEnhancement
    from keras_rvae.pipeline.observer import observed

    parameters = DEFAULTS | chosen_parameters(arguments)
    parameters |= {"weights": arguments.weights, "algorithm": None, "repair": False, "music": "remove"}
    options = {name: parameters[name] for name in ("dereverb", "max_attenuation_db", "channels")}
    process = LiveEnhancement(causal_guide(arguments.weights), **options).filtered
    return Choice(process if is_heard else functools.partial(observed, process), described(parameters) | {"live": True})


def offline_enhancer(arguments: argparse.Namespace) -> "Enhancer":
    """Only EM goes through the estimator: importing scikit-learn would double the time to start."""
    chosen, weights, preset = chosen_parameters(arguments), arguments.weights, arguments.preset
    saved = {} if is_bundled(weights) or preset != "default" else read_once(users_path(weights)).parameters
    asks_for_em = chosen.keys() & _FOR_EM or preset not in ("default", "instant")
    if preset == "instant" or (not asks_for_em and (weights == BUNDLED or saved.get("algorithm", "") is None)):
        from keras_rvae.guide.weights import guide_of
        from keras_rvae.pipeline.enhancer import Enhancer
        from keras_rvae.pipeline.method import Method

        with naming_the_file(weights):
            check_values(**{name: plain(x) for name, x in saved.items() if name in DEFAULTS and name != "algorithm"})
        parameters = DEFAULTS | saved | chosen | {"weights": weights, "algorithm": None}
        return Enhancer(Method.of(guide_of(weights), None, parameters))
    from keras_rvae.estimator.enhancer import RVAEEnhancer

    chosen = {"weights": weights, "random_state": 0} | chosen
    if is_bundled(weights):
        return enhancer_from("paper" if (weights, preset) == (PUBLISHED, "default") else preset, **chosen)._enhancer()
    own = RVAEEnhancer.load(weights)
    own = own.set_params(**chosen) if preset == "default" else enhancer_from(preset, **{"model": own.model} | chosen)
    return own._enhancer()
