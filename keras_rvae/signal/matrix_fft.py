"""Real Fourier transforms of traced rows as two matrix products, after Cooley and Tukey (1965).

ONNX's own DFT is slow unless the length is a power of 2, and some run times lack it. Sample a B + b lies at [a, b] of
a matrix, and bin q A + p at [q, p]. Between the products, rows 2 b and 2 b + 1 are the real and imaginary parts.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from keras_rvae.support.tracing import Complex

_LONGEST_SIDE = 1024


class _Factors(NamedTuple):
    first: np.ndarray  # (A, 2 A)
    cosines: np.ndarray  # (2 B, A): the twiddle factors
    sines: np.ndarray
    second: np.ndarray  # (2 Q, 2 B)

    def turned(self, rows: Any, sign: int) -> Any:
        return rows * self.cosines + rows[..., np.arange(len(self.sines)) ^ 1, :] * (sign * self.sines)


def quick_size(size: int) -> int:
    """`size` itself at any usual rate. One with a huge prime factor grows by a few samples."""
    return next(n for n in itertools.count(size, 2) if n // _n_rows(n) <= _LONGEST_SIDE)


def rfft(samples: Any) -> Complex:
    """Padded to their `quick_size`."""
    factors = _factors(size := quick_size(samples.shape[-1]))
    if missing := size - samples.shape[-1]:
        samples = np.concatenate([samples, np.zeros((1, missing))], axis=-1)
    n_rows, n_bins, n_made = len(factors.first), size // 2 + 1, len(factors.first) * len(factors.second) // 2
    rows = samples.reshape((-1, n_rows, size // n_rows)).transpose((0, 2, 1)) @ factors.first
    parts = (factors.second @ factors.turned(rows.reshape((-1, *factors.sines.shape)), 1)).reshape((-1, 2 * n_made))
    return Complex(*parts.split([n_bins, n_made - n_bins] * 2)[::2])


def irfft(spectrum: Complex, gains: Any, count: int) -> Any:
    """The last `count` samples or a few more, after the `gains`."""
    n_bins = spectrum.shape[-1]
    factors = _factors(size := 2 * (n_bins - 1))
    n_rows = len(factors.first)
    # Each bin but the first and the last stands for its mirror image too.
    spectrum = spectrum * (gains * (np.r_[1, np.full(n_bins - 2, 2), 1] / size))
    zeros = np.zeros((1, n_rows * len(factors.second) // 2 - n_bins))
    padded = np.concatenate([spectrum.real, zeros, spectrum.imag, zeros], axis=-1)
    rows = factors.turned(factors.second.T @ padded.reshape((-1, len(factors.second), n_rows)), -1)
    last = factors.first[(size - count) // (size // n_rows) :]
    samples = (rows.reshape((-1, size // n_rows, 2 * n_rows)) @ last.T).transpose((0, 2, 1))
    return samples.reshape((-1, len(last) * size // n_rows))


def _n_rows(size: int) -> int:
    return max(n for n in range(1, math.isqrt(size) + 1) if size % n == 0)


def _factors(size: int) -> _Factors:
    n_rows = _n_rows(size)
    a, b, q = np.arange(n_rows), np.arange(size // n_rows), np.arange(size // 2 // n_rows + 1)
    turns = np.outer(a, a) / len(a), np.outer(b, a) / size, np.outer(q, b) / len(b)
    first, twiddles, second = (np.exp(-2j * np.pi * part) for part in turns)
    return _Factors(
        np.c_[first.real, first.imag],
        np.kron(twiddles.real, [[1], [1]]),
        np.kron(twiddles.imag, [[-1], [1]]),
        np.r_[np.kron(second, [1, 1j]).real, np.kron(second, [1, 1j]).imag],
    )
