"""What `RVAEEnhancer.separate` returns."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Separation:
    """A recording split in two.

    Attributes
    ----------
    speech, noise : arrays in the shape and dtype of the input
        They add up to the input.
    mask : array of shape (..., 513, frames)
        The filter of each channel from 0 to 8 kHz, between 0 and 1. For an STFT it has the input's shape.
    objective : array of shape (n_iter,)
        The negative free energy per frame after each iteration, averaged over blocks and channels. Lower is better.
    sample_rate : int
    """

    speech: np.ndarray
    noise: np.ndarray
    mask: np.ndarray
    objective: np.ndarray
    sample_rate: int
