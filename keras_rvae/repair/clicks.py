"""Find clicks: a few milliseconds that the sound around them cannot explain.

A plosive or a drum starts as sharply, but rings on. So a click is taken for certain only if all is as before after it.
Among such clicks, as on a record, fainter ones are then looked for.
"""

import numpy as np
import scipy.fft

from keras_rvae.signal.smoothing import moving_max, moving_sum, runs_of
from keras_rvae.signal.stft import HOP, analyze, power_of, sine_window, synthesize

# A cell lasts half a millisecond.
_LONGEST_CELLS, _AROUND_CELLS = 8, 30  # The cells around a click hold the next pulse of the lowest voice.
_STANDS_OUT = 25.0  # A click has this many times the power of any cell around it.
_MOST_RINGING = 4.0  # the highest ratio of the power after it to that before it
_FAINT, _LOUD = 0.1, 3.0  # the least height of a click in a crackle and of a lone one, over the recording's deviation
_CRACKLE_HOPS, _CRACKLE_CLICKS = 125, 7  # This many certain clicks, within so many hops of a place, are a crackle.
_ROUNDS = 3
_SUSPECT = 5.5  # in standard deviations of the whitened sound
_ALIKE = 0.85  # A pulse of the voice has a likeness of at least this, one period away.
_COST_PER_SAMPLE, _LEAST_EVIDENCE = 6.5, 35.0  # in units of twice the log-likelihood
_SMOOTHED_BINS = 2
_DEEPEST_VALLEY = 1e-5


def clicks(x: np.ndarray, hop: int, ignored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which samples belong to clicks, and `x` with a first guess at them. The `ignored` samples are those of gaps."""
    # The second difference hides a vowel, and the samples themselves hardly show a sibilant.
    views, is_click = (x[2:] + x[:-2] - 2 * x[1:-1], x[1:-1]), np.zeros(len(x), bool)
    certain = _apart(np.concatenate([1 + _certain(np.square(view), hop) for view in views]), _LONGEST_CELLS * hop // 32)
    certain = certain[~ignored[certain[:, None] + np.arange(-hop // 32, hop // 32)].any(axis=1)]
    heights = np.ptp(x[certain[:, None] + np.arange(-hop // 32, hop // 32)], axis=1) / (x.std() + 1e-30)
    certain, heights = certain[heights > _FAINT], heights[heights > _FAINT]
    crackles = moving_sum(np.bincount(certain // hop, minlength=len(x) // hop + 1), _CRACKLE_HOPS) >= _CRACKLE_CLICKS
    crackles = moving_max(crackles, _CRACKLE_HOPS)
    guess, peaks = x, certain[(heights > _LOUD) | crackles[certain // hop]]
    if not len(peaks):
        return is_click, x
    for _ in range(_ROUNDS):
        if crackles.any():
            suspects = _suspects(guess, hop, ignored | is_click)
            suspects = suspects[crackles[suspects // hop]]
            peaks = _apart(np.r_[peaks, suspects[~_recurs(x, suspects, hop)]], _LONGEST_CELLS * hop // 32)
        peaks, is_click, guess = _measured(x, guess, peaks, hop)
    for start, end in runs_of(is_click):
        if not crackles[start // hop] and _may_be_a_plosive(x, guess, start, end, hop):
            is_click[start:end] = False
    return is_click, np.where(is_click, guess, x)


def _may_be_a_plosive(x: np.ndarray, guess: np.ndarray, start: int, end: int, hop: int) -> bool:
    """It may if it is no louder than the voice, or leaves a tail where it is cut out."""
    before, after = (np.diff(guess[part]) for part in (slice(max(0, start - hop), start), slice(end, end + hop // 4)))
    is_faint = np.abs(x[start:end] - guess[start:end]).max() < _LOUD * x.std()
    return bool(is_faint or after @ after / len(after) > _MOST_RINGING * (before @ before) / len(before))


def _certain(power: np.ndarray, hop: int) -> np.ndarray:
    """The peaks of the bursts that stand out and do not ring on."""
    cell, reach = hop // 32, _LONGEST_CELLS + _AROUND_CELLS
    cells = power[: len(power) // cell * cell].reshape(-1, cell) @ np.ones(cell, power.dtype)
    nearby, far = moving_max(cells, _AROUND_CELLS // 2), _LONGEST_CELLS + _AROUND_CELLS // 2
    around = np.maximum(nearby[reach - far : -reach - far], nearby[reach + far : far - reach])
    found = reach + np.flatnonzero(cells[reach:-reach] > _STANDS_OUT * around)
    windows = cells[found[:, None] + np.arange(-reach, reach + 1)]
    before, middle, after = np.hsplit(windows, [_AROUND_CELLS, -_AROUND_CELLS])
    before, after = (np.sort(side)[:, _AROUND_CELLS // 2] for side in (before, after))
    # The edge of a hole has nothing after it.
    found = found[
        (middle.argmax(axis=1) == _LONGEST_CELLS) & (after > 1e-4 * before) & (after < _MOST_RINGING * before)
    ]
    return found * cell + power[found[:, None] * cell + np.arange(cell)].argmax(axis=1)


def _suspects(x: np.ndarray, hop: int, ignored: np.ndarray) -> np.ndarray:
    """The peaks of the whitened sound, highest first."""
    spectra = analyze(x, hop)
    white = np.abs(synthesize(spectra / np.sqrt(_envelope(spectra)), len(x))) * np.sqrt(2 * hop)
    peaks = np.flatnonzero(
        (white > _SUSPECT) & (white == moving_max(white, hop // 8)) & ~moving_max(ignored, hop // 16)
    )
    return peaks[np.argsort(-white[peaks])]


def _recurs(x: np.ndarray, peaks: np.ndarray, hop: int) -> np.ndarray:
    """Whether the 4 ms around each peak are there again within 16 ms, in shape and in size."""
    reach, steps, alike = hop // 8, np.pad(np.diff(x), 2 * hop), []
    for peak in peaks + 2 * hop:
        around = steps[peak - hop - reach : peak + hop + reach + 1]
        powers = np.convolve(np.square(around), np.ones(2 * reach + 1), "valid")
        likeness = 2 * np.correlate(around, around[hop:-hop]) / (powers + powers[hop] + 1e-30)
        alike.append(max(likeness[: hop - reach].max(), likeness[hop + reach :].max()) > _ALIKE)
    return np.array(alike, bool)


def _apart(peaks: np.ndarray, distance: int) -> np.ndarray:
    """Without those that lie within half of `distance` of an earlier one."""
    return peaks[~np.tril(np.abs(peaks - peaks[:, None]) < distance // 2, -1).any(axis=1)]


def _measured(x: np.ndarray, guess: np.ndarray, peaks: np.ndarray, hop: int) -> tuple[np.ndarray, ...]:
    """Around each peak, the run of samples whose loss makes the rest most probable, if that is worth its length.

    It gives the peaks that have such a run, the runs' samples, and `x` with those interpolated.
    """
    width, size = _LONGEST_CELLS * hop // 32, scipy.fft.next_fast_len(4 * hop, real=True)
    window, lags = np.minimum(1, 1.5 * sine_window(size, x.dtype) ** 2), np.arange(width)
    padded, original = (np.pad(part, size) for part in (guess, x))
    is_click, kept, cost = np.zeros(len(padded), bool), [], _COST_PER_SAMPLE * (lags + 1) * HOP / hop
    for peak in peaks + size:
        frame, near = padded[peak - size // 2 :][:size], slice(peak - width + 1, peak + width)
        precision = 1 / _envelope(scipy.fft.rfft(frame * window)[None])[0].astype(float) * (window @ window)
        padded[near] = np.where(is_click[near], padded[near], original[near])
        slopes = scipy.fft.irfft(scipy.fft.rfft(frame * window) * precision, size)[size // 2 - width + 1 :]
        # The precision of any run is the same Toeplitz matrix, so one factor serves every start and length.
        factor = np.linalg.cholesky(matrix := scipy.fft.irfft(precision, size)[np.abs(lags - lags[:, None])])
        gains = np.cumsum(np.square(np.linalg.solve(factor, slopes[lags + lags[:, None]])), axis=0)
        evidence = np.where(lags + lags[:, None] >= width - 1, gains - cost[:, None], 0)
        last, first = np.unravel_index(evidence.argmax(), evidence.shape)
        if evidence[last, first] > _LEAST_EVIDENCE:
            run = slice(near.start + first, near.start + first + last + 1)
            padded[run] -= np.linalg.solve(matrix[: last + 1, : last + 1], slopes[first : first + last + 1])
            is_click[run] = True
            kept.append(peak - size)
    return np.array(kept, int), is_click[size:-size], np.where(is_click, padded, original)[size:-size]


def _envelope(spectra: np.ndarray) -> np.ndarray:
    power = power_of(spectra)
    means = moving_sum(power, _SMOOTHED_BINS) / moving_sum(np.ones(power.shape[1]), _SMOOTHED_BINS)
    return (np.abs(means) + _DEEPEST_VALLEY * power[:, :HOP].mean(axis=1, keepdims=True) + 1e-20).astype(np.float32)
