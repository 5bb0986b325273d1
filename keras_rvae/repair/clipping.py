"""Find clipped samples. Many of them crowd at one level, and the wave meets that level at a steep angle.

Behind a limiter the peaks share a level too, but they are round. This looks at the upper side: pass -x for the other.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from keras_rvae.repair.filling import Damage, filled
from keras_rvae.signal.smoothing import moving_sum, runs_of
from keras_rvae.signal.stft import HOP, N_BINS, frame_spectra, power_of

_WINDOW_HOPS = 94  # Levels are looked for in each 1.5 s, as only a part may be clipped.
_BINS_PER_OCTAVE, _OCTAVES = 80, 8
_WIDTHS = (1, 3, 9, 17)  # of a crowd, in bins. Resampling and coding spread it.
_LEAST_CROWDING = (1.5, 4.0, 5.0, 6.0)  # for each width, in standard deviations of the count
_ROUND, _FLAT = 0.8, 4.0  # Tops whose flatness lies between these are put to a trial.
_DOUBT = 0.2  # This much height, in levels, stands for round tops that were not seen. A chance few then prove nothing.
_TRIAL_SHAPE, _TRIAL_FLOORS = (5, 6), np.logspace(0, -3, 4)  # It repairs five pieces of six hops,
_LEAST_DISTORTION = 0.03  # and their mean log-power must fall by this much.
_FINEST = 1e-3
_DEPTHS = (0.08, 0.3)  # A top that ripples reaches from this far under the level, in levels, to that far.
_NEARBY_HOPS = 10


class Ceiling(NamedTuple):
    level: float
    ripple: float  # the standard deviation of the tops

    @property
    def depth(self) -> float:
        """How far under the level most samples of the tops lie."""
        return _FINEST * self.level + 2.5 * self.ripple

    @property
    def full_depth(self) -> float:
        """This holds them all. One sample of a top that is taken for known would hold the others down."""
        return min(_DEPTHS[0] * self.level + 2 * self.depth, _DEPTHS[1] * self.level) if self.ripple else self.depth


def lower_bounds(x: np.ndarray, hop: int) -> np.ndarray | None:
    """For each clipped sample the least that it may have been, and NaN for any other. None if there is no clipping."""
    bounds, found = None, list[Ceiling]()
    for part, low, high in _crowds(x, hop):
        if any(low <= level + ripple and level - ripple <= high for level, ripple in found):
            continue
        ceiling, flatness = _ceiling(x[part], low, high)
        if flatness < _ROUND:
            continue
        found.append(ceiling)
        if flatness > _FLAT or _distortion(x, _least(x, ceiling, ceiling.depth, hop), hop) > _LEAST_DISTORTION:
            least = _least(x, ceiling, ceiling.full_depth, hop)
            bounds = least if bounds is None else np.fmin(bounds, least)
    return bounds


def _crowds(x: np.ndarray, hop: int) -> Iterator[tuple[slice, float, float]]:
    """The highest bump in the histogram of the whole and of each window: where it is, and its range of levels."""
    if (peak := float(x.max())) <= 0:
        return
    stride, n_bins, length = max(1, hop // HOP), _OCTAVES * _BINS_PER_OCTAVE, _WINDOW_HOPS * hop
    windows = [slice(at, at + length) for at in range(0, len(x), length)]
    tops = (part[part > peak / 2**_OCTAVES] for part in (x[window][::stride] for window in windows))
    places = ((np.log2(peak / top) * _BINS_PER_OCTAVE).astype(np.intp) for top in tops)
    counts = np.array([np.bincount(place, minlength=n_bins)[:n_bins] for place in places])
    margin = 3 * _WIDTHS[-1]
    sums = np.cumsum(np.pad(np.r_[[counts.sum(axis=0)], counts], [(0, 0), (margin, margin)]), axis=1, dtype=np.float32)
    scores = np.empty((len(sums), len(_WIDTHS), n_bins), np.float32)
    for number, (width, least) in enumerate(zip(_WIDTHS, _LEAST_CROWDING, strict=True)):
        within = sums[:, width:] - sums[:, :-width]
        higher, middle, lower = (within[:, margin - 1 - width // 2 + n * width :][:, :n_bins] for n in (-1, 0, 1))
        scores[:, number] = (middle - lower - 2 * higher) / np.sqrt(middle + lower + 1) / least
    for window, of_window in zip([slice(None), *windows], scores, strict=True):
        number, place = divmod(int(of_window.argmax()), n_bins)
        if of_window[number, place] > 1:
            low, high = peak / 2 ** ((place + 0.5 + np.array([0.501, -0.501]) * _WIDTHS[number]) / _BINS_PER_OCTAVE)
            yield window, low, high


def _ceiling(x: np.ndarray, low: float, high: float) -> tuple[Ceiling, float]:
    """The level that the samples in this range crowd at, and how many times higher their slopes point than they are."""
    near = x[x > 0.75 * low]
    level = float(np.median(near[(near >= low) & (near <= high)]))
    # Under the level, the flanks of the waves lie among the tops.
    above = near[(near >= level) & (near <= level + 1.5 * (high - low))]
    ceiling = Ceiling(level, 1.5 * float(np.median(above) - level))
    # Coarse steps make plateaus of any slow wave, so the tops are judged from several steps down.
    steps = np.abs(np.diff(near))
    base = level - max(ceiling.depth + ceiling.ripple / 2, 3.5 * steps[steps > 0].min(initial=level))
    if base < 0.6 * level:
        return ceiling, 0.0
    (starts, ends), heights = _tops(x, base)
    inside = (starts > 0) & (ends < len(x)) & (np.abs(heights / (level - base) - 1) < 0.55)
    starts, ends = starts[inside], ends[inside]
    slopes = (x[starts] - x[starts - 1] + x[ends - 1] - x[ends]) / 2
    # A parabola rises on average by a sixth of its width times the slope at its foot.
    implied = np.minimum(np.maximum(ends - starts - 2, 0) * slopes / 6, level)
    # The best top does not count: alone, it may be a held sample.
    return ceiling, float((implied.sum() - implied.max(initial=0)) / (heights[inside].sum() + _DOUBT * level))


def _distortion(x: np.ndarray, least: np.ndarray, hop: int) -> float:
    """How much sparser the worst pieces' spectrum is after a brief repair. Clipping fills the spectrum's valleys."""
    count, length = _TRIAL_SHAPE[0], _TRIAL_SHAPE[1] * hop
    x, least = (
        np.pad(a, (0, -len(a) % length), constant_values=c).reshape(-1, length) for a, c in ((x, 0), (least, np.nan))
    )
    worst = np.sort(np.argsort(np.isnan(least).sum(axis=1))[:count])
    x, least = x[worst].ravel(), least[worst].ravel()
    if np.isnan(least).all():
        return 0.0
    repaired = filled(Damage(x, np.fmin(x, least), np.where(np.isnan(least), x, np.inf)), hop, None, _TRIAL_FLOORS)
    before, after = (power_of(frame_spectra(part, hop)[:, :N_BINS]) for part in (x, repaired))
    return float(np.log((before + 0.01 * before.mean()) / (after + 0.01 * before.mean())).mean())


def _tops(x: np.ndarray, base: float) -> tuple[np.ndarray, np.ndarray]:
    """The starts and the ends of the runs above `base`, and their mean heights over it."""
    runs = runs_of(is_above := x > base)
    lengths = runs[:, 1] - runs[:, 0]
    return runs.T, np.add.reduceat(x[is_above] - base, np.cumsum(lengths) - lengths) / lengths


def _least(x: np.ndarray, ceiling: Ceiling, depth: float, hop: int) -> np.ndarray:
    """The lower bounds at one ceiling. Where most tops pass it, the recording was not clipped at it."""
    (starts, ends), heights = _tops(x, ceiling.level - depth)
    passes = heights > 2 * depth
    votes = moving_sum(np.bincount(starts // hop, np.where(passes, -1, 1) * (ends - starts)), _NEARBY_HOPS)
    is_clipped = x > ceiling.level - depth
    is_clipped[is_clipped] = np.repeat((votes[starts // hop] > 0) & (~passes | (ceiling.ripple > 0)), ends - starts)
    return np.where(is_clipped, np.minimum(x, ceiling.level) - ceiling.ripple, np.nan)
