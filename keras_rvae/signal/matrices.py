"""What the linear filters share. They work in single precision, on one matrix for each bin."""

import numpy as np

TINY = np.float32(1e-20)


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def by_bin(x_MNF: np.ndarray) -> np.ndarray:
    """A copy shaped (bins, channels, frames)."""
    return x_MNF.transpose(2, 0, 1).copy()
