"""The best mix of cleaned channels: in step, of one sign, and with more of those that came in cleaner."""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from keras_rvae.finish.spool import Spool

_LONGEST_LAG_SECONDS = 0.012  # Sound takes this long between microphones that stand 4 m apart.
_ALIKE, _BETTER = 0.3, 1.2  # A channel is moved if it then has this correlation, and this many times that before.
# What an enhancement leaves wrong in a channel, over its power, grows with what it had to remove.
_MOST_ERROR, _ERROR_EXPONENT = 0.4, 0.65


def downmixed(spool: Spool, rate: int, removed: np.ndarray) -> Iterator[np.ndarray]:
    """`removed` is, for each channel, the power that the enhancement took out over the power that it left."""
    lags, signs = _alignment(spool, round(_LONGEST_LAG_SECONDS * rate))

    def aligned() -> Iterator[np.ndarray]:
        for start, count in spool.parts():
            rows = spool.read(start + lags.min(), count + np.ptp(lags))
            yield signs[:, None] * np.stack(
                [row[lag:][:count] for row, lag in zip(rows, lags - lags.min(), strict=True)]
            )

    weights = _weights(sum((rows @ rows.T for rows in aligned()), np.zeros(1)), removed)
    return ((weights @ rows)[None] for rows in aligned())


def _alignment(spool: Spool, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's lag behind the loudest, and its sign."""
    energies = sum((np.square(chunk, dtype=float).sum(axis=1) for chunk in spool), np.zeros(1))
    loudest, correlations = energies.argmax(), np.zeros((spool.channels, 2 * longest + 1))
    for start, count in spool.parts():
        rows = spool.read(start - longest, count + 2 * longest).astype(float)
        size = scipy.fft.next_fast_len(rows.shape[1], real=True)
        product = scipy.fft.rfft(rows, size) * scipy.fft.rfft(rows[loudest, longest:-longest], size).conj()
        correlations += scipy.fft.irfft(product, size)[:, : 2 * longest + 1]
    sizes = np.abs(correlations) / np.sqrt(energies * energies[loudest] + 1e-300)[:, None]
    is_moved = sizes.max(axis=1) > np.maximum(_ALIKE, _BETTER * sizes[:, longest])
    places = np.where(is_moved, sizes.argmax(axis=1), longest)
    signs = np.where(correlations[np.arange(len(places)), places] < 0, -1.0, 1.0)
    return places - longest, signs * (signs[0] if sizes[0, places[0]] > _ALIKE else 1)


def _weights(covariance: np.ndarray, removed: np.ndarray) -> np.ndarray:
    """The least-squares estimate of the channels' sum, at the level that a voice has in its own channels."""
    powers = np.diag(covariance)
    if not powers.any():
        return powers
    errors = powers * _MOST_ERROR * np.clip(removed, 1e-4, 1) ** _ERROR_EXPONENT + 1e-12 * powers.max()
    weights = np.linalg.solve(covariance + np.diag(errors), covariance.sum(axis=1))
    # Equal channels give their mean, and unrelated ones their sum.
    power = powers.sum() ** 2 / max(covariance.sum(), powers.sum())
    return weights * np.sqrt(power / (weights @ covariance @ weights))
