"""Tell when EM has handed the speech to the noise model, as it does if the E-step's steps are too long."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from keras_rvae.parameters.table import InferenceSettings
from keras_rvae.rvae.estep import EStep
from keras_rvae.rvae.start import Start
from keras_rvae.support.terminal import COLLAPSED

_MORE_THAN_STEADY = 0.4  # Spectral subtraction leaves only a quarter of a steady noise's power.
_LEAST_KEPT = 0.1  # Collapsed runs kept up to 0.07 of what the first guess kept, and sound runs 0.12 or more.


def collapse_notice(
    wiener: np.ndarray, start: Start, estep: EStep, config: Mapping[str, Any], settings: InferenceSettings
) -> str:
    """Changing noise with no speech ends the same way, so an E-step's own steps, dying away, are never blamed."""
    own = estep.step_size_for(config)
    step_size = own if settings.step_size is None else settings.step_size
    if not settings.n_iter or (step_size <= own and settings.step_decay is not None):
        return ""
    kept, guessed = (np.average(mask, weights=start.power) for mask in (wiener, start.guess))
    if guessed < _MORE_THAN_STEADY or kept > _LEAST_KEPT * guessed:
        return ""
    return (
        f"EM {COLLAPSED}: it took nearly all of the sound for noise. "
        f"If there was speech, try a step_size of {min(step_size / 10, own):g} instead of {step_size:g}"
    )
