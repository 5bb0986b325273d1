"""The networks that `fit` starts from, and those that it ends with."""

from collections.abc import Mapping
from typing import Any

from keras_rvae.estimator.weights import Networks, pretrained
from keras_rvae.guide.config import GuideSnapshot
from keras_rvae.guide.learner import GuideLearner
from keras_rvae.guide.weights import causal_guide
from keras_rvae.parameters.settings import ARCHITECTURE, plain, settings_from
from keras_rvae.parameters.table import TrainingSettings
from keras_rvae.rvae.catalogue import class_of
from keras_rvae.rvae.learner import PriorLearner
from keras_rvae.rvae.snapshot import PriorSnapshot, new_model
from keras_rvae.storage.bundled import BUNDLED
from keras_rvae.training.checkpoint import State


def first_state(parameters: Mapping[str, Any], warm: Networks | None, *, live: bool, seed: int) -> State:
    """Without `warm`, the networks are new. Where only the guide learns, the prior is the bundled one."""
    share = 1 if parameters["algorithm"] is None else parameters["guide_share"]
    settings = settings_from(TrainingSettings, {**parameters, "warm_start": warm is not None, "guide_share": share})
    if warm is not None and warm.prior is not None:
        prior = warm.prior.restore(for_training=True)
    elif parameters["guide"] and share == 1:
        prior = pretrained({**parameters, "weights": BUNDLED}).prior.restore(for_training=True)  # type: ignore[union-attr]
    else:
        config = {name: plain(parameters[name]) for name in ARCHITECTURE}
        config |= {"kl_weight": float(parameters["training_kl_weight"]), "seed": seed}
        prior = new_model(class_of(parameters["model"]), config)
    start = warm.guide if warm else None
    if warm and live and parameters["weights"] == BUNDLED and not (start and start.config.causal):
        start = causal_guide(BUNDLED)
    causal = bool(live or (start and start.config.causal))
    guide = GuideLearner(start, settings, causal=causal, seed=seed) if parameters["guide"] else None
    return State(PriorLearner(prior, settings), guide, seed)


def learned(state: State) -> Networks:
    guide = state.guide.usable() if state.guide else None
    return Networks(PriorSnapshot.of(state.prior.model), guide and GuideSnapshot.checked(guide), state.history())
