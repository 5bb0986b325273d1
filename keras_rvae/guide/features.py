"""What the guide sees of a spectrogram: bands, each with a few features that do not depend on the level.

Spectra are complex64, (frames, channels, bins), with 513 bins, or 1537 to reach 24 kHz. Training, offline and
live enhancement all use this code. What `frame_features` calls is also traced into a graph.
"""

from typing import Any, NamedTuple

import numpy as np

from keras_rvae.signal.level import local_level, of_like_floor
from keras_rvae.signal.stft import N_BINS, power_of

N_BANDS = 256
N_FINE = 192  # Up to 3 kHz, where harmonics stand apart, each bin is a band.
N_FEATURES = 6
N_TOP_BANDS = 32  # These bands reach from 8 to 24 kHz.
N_TOP_FEATURES = 2
N_WIDE_BINS = 3 * (N_BINS - 1) + 1

_EDGES = np.rint(np.geomspace(N_FINE, N_BINS, N_BANDS - N_FINE + 1)).astype(int)
_TOP_EDGES = np.rint(np.geomspace(N_BINS, N_WIDE_BINS, N_TOP_BANDS + 1)).astype(int)
_CENTRES = (_EDGES[:-1] + _EDGES[1:] - 1) / 2

TOP_WIDTHS = np.diff(_TOP_EDGES)
SPREAD = np.array([np.interp(np.arange(N_FINE, N_BINS), _CENTRES, row) for row in np.eye(len(_CENTRES))], np.float32)
"""Interpolates from the wide bands under 8 kHz to their bins."""

TURN_BACK = np.array([1, -1j, -1, 1j], np.complex64)[np.arange(N_BINS) % 4]
"""Undoes the turn that a tone at a bin's centre makes in a hop, which is a quarter of the window."""

_PER_BIN, _PER_TOP_BIN = (1 / np.diff(edges).astype(np.float32) for edges in (_EDGES, _TOP_EDGES))
_CENTRING = np.array([[-0.45], [0.2]], np.float32)  # This takes off the usual real part of the two turns.
_QUIETEST = np.float32(1e-7)  # No band counts as quieter than this share of the level.
_TINY = np.float32(1e-30)
_LOUD_QUANTILE, _LOUD_OVER_MEAN = 0.85, 2

_MEMORY_FRAMES = 120
_RELEASE = 10 ** (-0.1 / 10)  # 6 dB a second
_JUMP = 10 ** (28 / 10)
_LULL_FRAMES = 20
_FLOOR_STEP, _FLOOR_RISE = np.log(10), np.log(10) / 300  # 10 dB; 2 dB a second
_FLOOR_FRAMES, _SETTLING_FRAMES = 4, 30


class Features(NamedTuple):
    low: np.ndarray  # (frames, channels, 6, 256)
    top: np.ndarray | None  # (frames, channels, 2, 32), if the spectra pass 8 kHz


class Past(NamedTuple):
    """What the features of a causal guide keep. All are zeros at first."""

    mean: Any  # the mean of each band's log-power
    floor: Any
    peak: Any
    lull_peak: Any
    lull: Any  # the length of the present lull, in frames
    count: Any  # the number of frames in the mean


def block_features(spectra: np.ndarray) -> Features:
    """Measured against the level and the mean spectrum of the frames that have a like noise floor."""
    power = _band_power(spectra)
    loudness = power[..., :N_BANDS].mean(axis=-1)
    log, contrast = np.empty((2, *power.shape), np.float32)
    for channel in range(power.shape[1]):
        weights = of_like_floor(power[:, channel, :N_BANDS])
        level = local_level(loudness[:, channel], weights, _LOUD_QUANTILE)[:, None] / _LOUD_OVER_MEAN + _TINY
        log[:, channel] = np.log(power[:, channel] / level + _QUIETEST)
        absolute = log[:, channel] + np.log(level / level.max())
        contrast[:, channel] = absolute - weights @ absolute
    return _stacked(spectra, _delayed(spectra), power, log, contrast)


def running_features(spectra: np.ndarray) -> Features:
    """`frame_features` for all frames of a stream."""
    power, past = _band_power(spectra), Past(*np.zeros((len(Past._fields), 1), np.float32))
    log, contrast = np.empty((2, *power.shape), np.float32)
    for frame, bands in enumerate(power):
        log[frame], contrast[frame], past = _levels(bands, past)
    return _stacked(spectra, _delayed(spectra), power, log, contrast)


def frame_features(spectrum: Any, before: Any, past: Past) -> tuple[Features, Past]:
    """Like `block_features`, but measured against the past alone."""
    log, contrast, past = _levels(power := _band_power(spectrum), past)
    return _stacked(spectrum, before, power, log, contrast), past


def in_bins(low: Any, top: Any, n_bins: int) -> Any:
    """A mask on all bins, from those on 513 and on the bands above. With no `top`, high bins follow those below."""
    if n_bins <= N_BINS:
        return low[..., :n_bins]
    if top is None:
        top = low[..., N_BINS * 3 // 4 :].mean(axis=-1, keepdims=True)
    bands = np.searchsorted(_TOP_EDGES[1 : top.shape[-1]], np.arange(N_BINS, n_bins), "right")
    return np.concatenate([low, top[..., bands]], axis=-1)


def _levels(power: Any, past: Past) -> tuple[Any, Any, Past]:
    """The level is a peak that sinks slowly. A leap, or a lull far under it, may be a change of gain: the past is
    forgotten. A lull is also a noise floor far under the one so far, whatever is said in it.
    """
    low = power[..., :N_BANDS]
    loudness, floor = low.mean(axis=-1, keepdims=True), past.floor
    now = np.log(low + _TINY).mean(axis=-1, keepdims=True)
    is_under = (now < floor - _FLOOR_STEP) & (past.count > _SETTLING_FRAMES)
    followed = np.where(is_under, floor, np.minimum(floor + _FLOOR_RISE, now))
    floor = np.where(past.count > _FLOOR_FRAMES, followed, now)  # The floor starts anew with the level.
    in_lull, lull_frames = (loudness * _JUMP < past.peak) | is_under, np.where(is_under, _FLOOR_FRAMES, _LULL_FRAMES)
    lull, lull_peak = np.where(in_lull, past.lull + 1, 0), np.where(in_lull, np.maximum(past.lull_peak, loudness), 0)
    fell, leapt = lull >= lull_frames, loudness > _JUMP * past.peak
    peak = np.where(fell, lull_peak, np.maximum(past.peak * _RELEASE, loudness))
    # The lull ends here, or the frame in which a mute began would hold the level up for as long as it lasts.
    lull, lull_peak = np.where(fell, 0, lull), np.where(fell, 0, lull_peak)
    count = np.minimum(past.count, np.where(fell | leapt, np.float32(3), _MEMORY_FRAMES)) + 1
    level = peak / 5 + _TINY
    log = np.log(power / level + _QUIETEST)
    absolute = log + np.log(level)
    mean = past.mean + (absolute - past.mean) / count
    return log, absolute - mean, Past(mean, floor, peak, lull_peak, lull, count)


def _delayed(spectra: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(spectra[:1, :, :N_BINS]), spectra[:-1, :, :N_BINS]])


def top_means(bins: np.ndarray) -> np.ndarray:
    return np.add.reduceat(bins, _TOP_EDGES[:-1], axis=-1) * _PER_TOP_BIN


def _band_power(spectra: np.ndarray) -> np.ndarray:
    power = power_of(spectra)
    low = _pooled(power[..., :N_BINS])
    return low if power.shape[-1] == N_BINS else np.concatenate([low, top_means(power)], axis=-1)


def _stacked(
    spectra: np.ndarray, before: np.ndarray, power: np.ndarray, log: np.ndarray, contrast: np.ndarray
) -> Features:
    """The phase's turn from frame to frame tells a tone's exact pitch, and from bin to bin a click's exact time."""
    levels, spectra, leading = [log / 4 + 1, contrast / 2.5], spectra[..., :N_BINS], log.shape[:-1]
    others = [before * TURN_BACK.conj(), spectra[..., 1:], np.zeros((*leading, 1), np.complex64)]
    turns = _pooled(
        spectra.reshape((*leading, 1, -1)) * np.concatenate(others, axis=-1).reshape((*leading, 2, -1)).conj()
    )
    turns = turns / (0.3 * power[..., :N_BANDS] + _TINY).reshape((*leading, 1, -1))
    # The faintest bands have only rounding errors for a phase.
    scale = (1 - np.exp(np.log(_QUIETEST) - log[..., :N_BANDS])).reshape((*leading, 1, -1)) / (np.abs(turns) + 1)
    phases = np.concatenate([turns.real * scale + _CENTRING, turns.imag * scale], axis=-1).reshape((*leading, -1))
    low = np.concatenate([*(level[..., :N_BANDS] for level in levels), phases], axis=-1)
    top = np.stack([level[..., N_BANDS:] for level in levels], axis=-2) if power.shape[-1] > N_BANDS else None
    return Features(low.reshape((*leading, -1, N_BANDS)), top)


def _pooled(bins: np.ndarray) -> np.ndarray:
    return np.concatenate([bins[..., :N_FINE], np.add.reduceat(bins, _EDGES[:-1], axis=-1) * _PER_BIN], axis=-1)
