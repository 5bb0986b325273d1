"""Moving sums and extremes along one axis, in time that does not grow with their reach."""

import numpy as np


def moving_sum(x: np.ndarray, reach: int, axis: int = -1) -> np.ndarray:
    """Over `reach` entries to either side, with zeros beyond the ends."""
    sums = np.cumsum(np.moveaxis(x, axis, 0), axis=0, dtype=np.result_type(x, float))
    padded = np.concatenate([np.zeros_like(sums[:1]).repeat(reach + 1, 0), sums, sums[-1:].repeat(reach, 0)])
    return np.moveaxis(padded[2 * reach + 1 :] - padded[: len(sums)], 0, axis)


def moving_max(x: np.ndarray, reach: int) -> np.ndarray:
    """Over `reach` entries to either side in the last axis."""
    x, width = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(reach, reach)], "edge"), 1
    while step := min(width, 2 * reach + 1 - width):
        x, width = np.maximum(x[..., step:], x[..., :-step]), width + step
    return x


def runs_of(flags: np.ndarray) -> np.ndarray:
    """A row for each run of true flags: its start and its end."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
