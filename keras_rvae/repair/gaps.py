"""Find drop-outs: zeros or held samples that cut into a sound."""

import numpy as np

from keras_rvae.signal.smoothing import runs_of
from keras_rvae.signal.stft import HOP

_SHORTEST_MS, _LONGEST_MS, _EDGE_MS = 0.9, 61, 4
_FEWEST_SAMPLES = 14  # Fewer may be equal by chance, in a coding as coarse as a telephone's.
_MOST_HELD = 0.4  # Where more of the samples beside a run repeat, it comes from coarse steps or a square wave.
_SHARPEST_FADE = 0.01  # The least power of the last half millisecond before a gap, over that of the whole edge.
_FAINTEST = 1e-4  # the least power beside a gap, over that of the loud parts
_OVER_A_GATE = 20.0  # A gate closes near the quietest sound that it lets through, and a lost packet falls anywhere.


def gaps(x: np.ndarray, hop: int) -> np.ndarray:
    """A row for each: its start and its end. Clipped tops may be among them."""
    per_ms, steps = 16 * hop / HOP, np.diff(x)
    runs, edge = runs_of(steps == 0) + np.array([0, 1]), round(_EDGE_MS * per_ms)
    lengths = (runs[:, 1] - runs[:, 0]) / per_ms
    inside = (runs[:, 0] > edge) & (runs[:, 1] < len(x) - edge - 1)
    short = runs[inside & (lengths >= max(_SHORTEST_MS, _FEWEST_SAMPLES / per_ms)) & (lengths <= _LONGEST_MS)]
    if not len(short):
        return short
    # Each run's two edges, from the run outward: (runs, 2, samples).
    places = np.stack([short[:, :1] - 1 - np.arange(edge), short[:, 1:] + np.arange(edge)], axis=1)
    sides, moves = x[places], np.square(np.diff(x[places]))
    is_abrupt = moves[..., : edge // 8].mean(axis=2) > _SHARPEST_FADE * moves.mean(axis=2)
    finest = moves.min(axis=(1, 2), where=moves > 0, initial=np.inf)
    is_busy = (np.mean(moves == 0, axis=2).max(axis=1) < _MOST_HELD) & (sides.var(axis=2).min(axis=1) > 16 * finest)
    levels = x[: len(x) // edge * edge].reshape(-1, edge).var(axis=1)
    quiet, loud = np.quantile(levels[levels > 0], [0.1, 0.9])
    is_gated = np.any(lengths > _LONGEST_MS)
    powers = sides.var(axis=2)
    is_heard = (powers.max(axis=1) > _FAINTEST * loud) & (powers.min(axis=1) >= is_gated * _OVER_A_GATE * quiet)
    return short[is_abrupt.all(axis=1) & is_busy & is_heard]
