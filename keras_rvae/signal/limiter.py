"""Lower the gain smoothly around the peaks that would pass full scale. All channels share the gain."""

from collections.abc import Iterable, Iterator

import numpy as np

from keras_rvae.signal.smoothing import moving_max, moving_sum

_REACH_SECONDS = 0.01
_HEADROOM = 0.99
_SLOW_SECONDS, _SLOW_SCALE = 1.0, 1.2


class Limiter:
    """For samples, (channels, samples), that are to lie from -1 to `highest`. Far from any peak they do not change."""

    def __init__(self, rate: int, highest: float, seconds: float = _REACH_SECONDS, scale: float = 1.0) -> None:
        """The gain falls over twice these `seconds`. `scale` moves both limits."""
        self._reach, self._highest, self._scale = 2 * round(seconds * rate / 2), highest, scale
        self._before = np.zeros(2 * self._reach)  # the cuts that the last samples asked for
        self._is_idle = True

    def __call__(self, samples: np.ndarray, count: int | None = None) -> np.ndarray:
        """The first `count` of the samples, by default all. It starts to lower the gain for the peaks in the rest."""
        if self._is_idle and np.maximum.reduce(np.abs(samples), None, initial=0) <= self._highest * self._scale:
            return samples[:, :count]
        high, low, reach = samples.max(axis=0) / self._scale, -samples.min(axis=0) / self._scale, self._reach
        is_over = (high > self._highest) | (low > 1)
        count, before = len(high) if count is None else count, self._before
        cuts = np.r_[before, 1 - np.where(is_over, _HEADROOM / np.maximum(np.maximum(high, low), _HEADROOM), 1)]
        self._before = cuts[count : count + len(before)]
        self._is_idle = not self._before.any()
        smooth = np.pad(moving_max(cuts, reach), (0, reach), "edge")
        for _ in range(2):
            smooth = moving_sum(smooth, reach // 2) / (reach + 1)
        return samples[:, :count] * (1 - smooth[len(before) :][:count])

    def over(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """It holds some samples back, so the result does not depend on the chunks' sizes."""
        held = None
        for chunk in chunks:
            held = chunk if held is None else np.concatenate([held, chunk], axis=1)
            if (count := held.shape[1] - 2 * self._reach) > 0:
                yield self(held, count)
                held = held[:, count:]
        if held is not None and held.size:
            yield self(held)


def with_room(chunks: Iterable[np.ndarray], rate: int, highest: float) -> Iterator[np.ndarray]:
    """Peaks that are far over, as restored ones are, lower whole phrases. A quick gain would flatten them again."""
    return Limiter(rate, highest).over(Limiter(rate, 1.0, _SLOW_SECONDS, _SLOW_SCALE).over(chunks))


def highest_of(bits: int) -> float:
    """The largest sample that integers of that size hold."""
    return 1 - 2.0 ** (1 - min(bits, 53))
