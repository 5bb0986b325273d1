"""What `RVAEEnhancer.infer` returns."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Inference:
    """The paper's quantities for one recording. Variances are on the scale of its STFT's power.

    Attributes
    ----------
    z : array of shape (frames, L)
        The posterior's mean. For PEEM it is the point estimate, and for MCEM and Langevin the last draw.
    speech_variance : array of shape (513, frames)
        v_s, which the decoder gives for `z`.
    gain : array of shape (frames,)
        g.
    W, H : arrays of shapes (513, K) and (K, frames)
        The NMF's patterns and their activations. None with another noise model.
    noise_variance : array of shape (513, frames)
        All of the noise: `W @ H`, and with a guide a part of what that removed.
    power : array of shape (513, frames)
        The recording's, which was fitted.
    objective : array
        The negative free energy per frame after each iteration that ran.
    """

    z: np.ndarray
    speech_variance: np.ndarray
    gain: np.ndarray
    W: np.ndarray | None
    H: np.ndarray | None
    noise_variance: np.ndarray
    power: np.ndarray
    objective: np.ndarray
