"""What the detector of music sees. No feature depends on the level or the key.

Music has partials that hold still for a beat and then move to other notes of a scale. The partials of speech glide,
those of a machine never move, and a siren's never rest.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from keras_rvae.signal.smoothing import moving_sum
from keras_rvae.signal.stft import N_BINS, RATE, WINDOW_LENGTH

STEP_FRAMES = 4

_BAND_EDGES = np.array([3, 8, 16, 32, 64, 128, 220, 360])
_FINE_EDGES, _FINE_BINS = np.array([4, 32, 64, 128]), 240  # Partials are resolved up to about 4 kHz.
_LAGS, _CHANGE_LAGS, _CHROMA_LAGS = (1, 3, 8, 24), (1, 3), (3, 12, 32)  # in steps
_LOCAL_STEPS = 24
_BEAT_FRAMES, _BAR_FRAMES = np.arange(12, 60), np.arange(60, 160)  # 0.2 to 1 s, and 1 to 2.5 s
_DRUM_EDGES = np.array([0, 2, 5])  # These group the bands as those of a kick, a snare and a cymbal.
_HERTZ = np.arange(_FINE_BINS) * RATE / WINDOW_LENGTH
_IS_PITCHED = (_HERTZ > 250) & (_HERTZ < 2500)
_SEMITONES = 12 * np.log2(np.maximum(_HERTZ, 1) / 440)
_CHROMA = (np.rint(_SEMITONES)[:, None] % 12 == np.arange(12)) * _IS_PITCHED[:, None].astype(np.float32)
_BLUR = np.maximum(9 - np.abs(np.arange(_FINE_BINS) - np.arange(_FINE_BINS)[:, None]), 0).astype(np.float32)
_BLUR /= _BLUR.sum(axis=0)


def features(power: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """(steps, features) from two powers, (frames, bins): that of the recording, and that of its speech."""
    scale = np.float32(1 / (power.mean() + 1e-30))
    padding = [(0, -len(power) % STEP_FRAMES), (0, N_BINS - power.shape[1])]
    whole, speech = (np.pad(part * scale, padding).reshape(-1, STEP_FRAMES, N_BINS) for part in (power, kept))
    onsets = np.maximum(
        np.diff(np.log(np.add.reduceat(whole, _BAND_EDGES, axis=2).reshape(-1, len(_BAND_EDGES)) + 1e-3), axis=0), 0
    )
    whole, speech = whole.mean(axis=1), speech.mean(axis=1)
    sources = np.stack([whole, speech, np.square(np.sqrt(whole) - np.sqrt(speech))]) + np.float32(1e-5)
    columns = np.concatenate(_of_sources(sources), axis=2).transpose(1, 0, 2).reshape(len(whole), -1)
    return np.concatenate([columns, _rhythm(onsets, len(whole))], axis=1, dtype=np.float32)


def _of_sources(power: np.ndarray) -> list[np.ndarray]:
    """Each array is (sources, steps, some features)."""
    levels = np.log(np.add.reduceat(power, _BAND_EDGES, axis=2))
    relative = levels - np.log(_local(power[0].sum(axis=1)) + 1e-3)[:, None]
    log = np.log(power[..., :_FINE_BINS])
    fine = log - log @ _BLUR
    change = fine - _local(fine, axis=1).astype(np.float32)
    peaks = np.square(np.maximum(fine, 0))
    chroma = peaks @ _CHROMA
    chroma -= chroma.mean(axis=2, keepdims=True)
    return [
        relative / 4 + 1,
        np.abs(np.diff(levels, axis=1, prepend=levels[:, :1]))[..., ::2],
        np.log(np.add.reduceat(np.square(fine), _FINE_EDGES, axis=2) + 0.1) / 2 - 1.5,
        *(_correlation(fine, lag, _FINE_EDGES) for lag in _LAGS),
        *(_correlation(change, lag, _FINE_EDGES) for lag in _CHANGE_LAGS),
        *(_correlation(chroma, lag, np.zeros(1, int)) for lag in _CHROMA_LAGS),
        *_tuning(log, peaks),
    ]


def _correlation(x: np.ndarray, lag: int, edges: np.ndarray) -> np.ndarray:
    """In each band, between the steps that lie `lag` apart around each step."""
    steps = np.arange(x.shape[1])
    first = np.clip(steps - lag // 2, 0, max(0, len(steps) - 1 - lag))
    second, sizes = np.minimum(first + lag, steps[-1]), np.sqrt(np.add.reduceat(np.square(x), edges, axis=2) + 0.1)
    return np.add.reduceat(x[:, first] * x[:, second], edges, axis=2) / (sizes[:, first] * sizes[:, second])


def _tuning(log: np.ndarray, peaks: np.ndarray) -> list[np.ndarray]:
    """How well the partials agree on one grid of semitones: at each step, and over the seconds around it."""
    below, middle, above = log[..., :-2], log[..., 1:-1], log[..., 2:]
    where = np.nonzero((middle > below) & (middle > above) & (peaks[..., 1:-1] > 1) & _IS_PITCHED[1:-1])
    bins = where[2] + 1 + 0.5 * (below[where] - above[where]) / (below[where] - 2 * middle[where] + above[where])
    angles, weights, rows = 24 * np.pi * np.log2(bins), peaks[..., 1:-1][where], where[0] * log.shape[1] + where[1]
    total, real, imag = (
        np.bincount(rows, weights * part, log[..., 0].size).reshape(*log.shape[:2], 1)
        for part in (1, np.cos(angles), np.sin(angles))
    )
    agreement = (real + 1j * imag) / (total + 2)
    return [2 * np.abs(agreement), 4 * np.abs(_local(agreement, axis=1))]


def _rhythm(onsets: np.ndarray, n_steps: int) -> np.ndarray:
    """Over the seconds around each step: how well the onsets recur after a beat and a bar, and how alike the bands are.

    A clock strikes in all bands at once, and drums take turns.
    """

    def around(products: np.ndarray) -> np.ndarray:
        return moving_sum(products.reshape(*products.shape[:-1], n_steps, STEP_FRAMES) @ np.ones(STEP_FRAMES, "f"), 40)

    onsets = np.add.reduceat(onsets, _DRUM_EDGES, axis=1)
    onsets = np.pad(onsets - _local(onsets), [(0, 1), (0, 0)]).T.astype(np.float32)
    lagged = sliding_window_view(np.pad(onsets, [(0, 0), (_BAR_FRAMES[-1], 0)]), onsets.shape[1], axis=1)[:, ::-1]
    products = around(lagged[:, _BEAT_FRAMES[0] :] * onsets[:, None])
    energy = np.abs(around(onsets**2)) + 0.3
    correlations = np.r_[products / energy[:, None], [products.sum(axis=0) / energy.sum(axis=0)]]
    beats, bars = np.split(correlations, [len(_BEAT_FRAMES)], axis=1)
    alike = around(onsets * np.roll(onsets, 1, axis=0)) / np.sqrt(energy * np.roll(energy, 1, axis=0))
    return 2 * np.r_[beats.max(axis=1), bars.max(axis=1), 2 * correlations.std(axis=1), alike].T


def _local(x: np.ndarray, axis: int = 0) -> np.ndarray:
    """The mean over about three seconds."""
    counts = moving_sum(np.ones(x.shape[axis]), _LOCAL_STEPS).reshape(-1, *[1] * (x.ndim - axis - 1))
    return moving_sum(x, _LOCAL_STEPS, axis) / counts
