"""The first step: put back what clipping, drop-outs and clicks have destroyed, in each channel by itself."""

import numpy as np

from keras_rvae.repair.clicks import clicks
from keras_rvae.repair.clipping import lower_bounds
from keras_rvae.repair.filling import Damage, Prior, filled
from keras_rvae.repair.gaps import gaps
from keras_rvae.signal.level import unit_of
from keras_rvae.support.threads import parallel_map

KINDS = ("clipping", "gap", "click")

_FEWEST_HOPS = 12  # A shorter clip does not show what is damage.


def repaired(x: np.ndarray, hop: int, prior: Prior | None) -> tuple[np.ndarray, np.ndarray]:
    """It changes `x`, (channels, samples), in place. For each of `KINDS`, it also gives the frames that had it.

    With a `hop` of 1, `x` holds spectra, which are not repaired.
    """
    frames = np.zeros((len(KINDS), x.shape[1] if hop == 1 else 1 - x.shape[1] // -hop), bool)

    def repair(samples: np.ndarray) -> None:
        unit, offset = unit_of(samples), samples.mean()
        if (found := damage_in(((samples - offset) / unit).astype(np.float32), hop)) is not None:
            damage, kinds = found
            is_damaged = kinds.any(axis=0)
            samples[is_damaged] = filled(damage, hop, prior)[is_damaged] * unit + offset
            rows, places = np.nonzero(kinds)
            frames[rows, places // hop] = True

    if prior is not None and hop > 1 and x.shape[1] >= _FEWEST_HOPS * hop:
        list(parallel_map(repair, x, min(len(x), 2)))
    return x, frames


def damage_in(x: np.ndarray, hop: int) -> tuple[Damage, np.ndarray] | None:
    """The damage in one channel, if it has any, and for each of `KINDS` the samples that have it."""
    kinds = np.zeros((len(KINDS), len(x)), bool)
    is_clipped, is_gap, is_click = kinds
    lowest, highest = x.copy(), x.copy()
    for sign, near, far in ((1, lowest, highest), (-1, highest, lowest)):
        if (least := lower_bounds(sign * x, hop)) is not None:
            is_clipped |= (at := ~np.isnan(least))
            near[at], far[at] = sign * least[at], sign * np.inf
    for start, end in gaps(x, hop):
        is_gap[start:end] = not is_clipped[start:end].all()
    is_click[:], guess = clicks(x, hop, is_gap)
    if not kinds.any():
        return None
    lowest[is_gap | is_click], highest[is_gap | is_click] = -np.inf, np.inf
    return Damage(np.where(is_gap, 0, guess), lowest, highest), kinds
