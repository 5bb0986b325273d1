"""The solver against dense linear algebra."""

import numpy as np
import pytest
import scipy.optimize

from keras_rvae.repair.solver import Solver

HOP, N_HOPS = 8, 14


@pytest.fixture
def problem():
    """A waveform, its variances, and the matrix whose product with a waveform has the objective as its square."""
    rng, size = np.random.default_rng(0), 4 * HOP
    variance = rng.lognormal(0, 1.2, (N_HOPS - 3, size // 2 + 1))
    dft = np.fft.fft(np.diag(np.sin(np.pi * (np.arange(size) + 0.5) / size)), axis=0)
    rows = [
        np.pad(dft / np.sqrt(np.r_[v, v[-2:0:-1]])[:, None], [(0, 0), (n * HOP, (N_HOPS - 4 - n) * HOP)])
        for n, v in enumerate(variance)
    ]
    return (
        rng.standard_normal(N_HOPS * HOP),
        variance,
        np.concatenate([np.real(rows), np.imag(rows)]).reshape(-1, N_HOPS * HOP),
    )


def solved(x, lowest, highest, variance):
    solver = Solver(*(part.astype(np.float32) for part in (x, lowest, highest)), HOP)
    solver.descend(variance, 400)
    return solver.x


def test_lost_samples_solve_the_linear_system(problem):
    x, variance, matrix = problem
    lost = np.isin(np.arange(len(x)), [30, *range(45, 65), 80, 81])
    expected = np.linalg.lstsq(matrix[:, lost], -matrix[:, ~lost] @ x[~lost], rcond=None)[0]
    result = solved(x, np.where(lost, -np.inf, x), np.where(lost, np.inf, x), variance)
    np.testing.assert_allclose(result[lost], expected, atol=1e-3)
    np.testing.assert_array_equal(result[~lost], x[~lost].astype(np.float32))


def test_clipped_samples_solve_it_within_their_bounds(problem):
    x, variance, matrix = problem
    cut = (np.abs(x) > 0.05) & (np.abs(np.arange(len(x)) - 56) < 30) & (np.arange(len(x)) % 3 == 0)
    x[cut] = 0.05 * np.sign(x[cut])
    lowest, highest = np.where(cut & (x < 0), -np.inf, x), np.where(cut & (x > 0), np.inf, x)
    bounds = lowest[cut], highest[cut]
    expected = scipy.optimize.lsq_linear(matrix[:, cut], -matrix[:, ~cut] @ x[~cut], bounds, "bvls").x
    assert 0.2 < np.mean(np.isclose(np.abs(expected), 0.05)) < 0.8  # Some bounds hold, and some do not.
    np.testing.assert_allclose(solved(x, lowest, highest, variance)[cut], expected, atol=1e-3)
