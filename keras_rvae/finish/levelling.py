"""Bring the talkers to one loudness. Each turn gets one gain, which pauses, breaths and music do not share."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy.fft

from keras_rvae.finish.spool import Spool
from keras_rvae.signal.level import LOUDNESS_WEIGHTS, in_decibels
from keras_rvae.signal.smoothing import moving_max, moving_sum, runs_of
from keras_rvae.signal.stft import N_BINS, frame_spectra, frames_in, power_of

_PITCH_BINS, _PERIODS = slice(4, 90), slice(36, 225)  # The band reaches 1.4 kHz, and the periods from 2 to 14 ms.
_VOICED = 0.22  # the least autocorrelation at a period
_FAINTEST = 10 ** (-42 / 10)  # A voiced frame has at least this much of the power of the loud ones.
_BAND_EDGES, _N_TIMBRE = np.geomspace(5, 400, 16).round().astype(int), 10

# Within a turn, the cube root of the power has a gamma distribution, and the pitch and the timbre normal ones.
_SHAPE, _SPREADS = 3.0, np.r_[0.9, [20.0] * _N_TIMBRE]
_PAUSES, _COSTS = (0.03, 0.17, 0.6), (100.0, 40.0, 24.0)  # what a new turn costs after a pause of so many seconds
_PAUSE_POWER, _SIDE_FRAMES = 0.002, frames_in(1)  # A pause is this far under the peaks on both of its sides.
_UNIT_FRAMES, _RECENT_UNITS = 6, 100

_CONSONANT_FRAMES, _BRIDGED_FRAMES, _FADE_FRAMES = frames_in(0.13), frames_in(0.06), 2
_BREATH_DB = 15  # A sound with no pitch is a breath if it lies this far under its talker, or apart from any vowel.
_BLOCK_FRAMES = frames_in(0.4)  # as in ITU-R BS.1770
_WANTED_DB, _GAINS_DB = (-24, 20, 26), (-24, 20, 0)  # A voice that is fainter still is in the background, and stays so.


def levelled(spool: Spool, hop: int, music: Iterable[tuple[int, int]]) -> Iterator[np.ndarray]:
    """`music` has the starts and the ends of its stretches, in frames."""
    frames = np.concatenate([_frames(spool, hop, *part) for part in spool.parts(hop)])
    is_music = np.zeros(len(frames), bool)
    for start, end in music:
        is_music[start:end] = True
    gains = 10 ** (gains_db(frames, is_music) / 20)
    for start, count in spool.parts(hop):
        near = gains[start // hop :][: count // hop + 2]
        yield spool.read(start, count) * np.interp(np.arange(count) / hop, np.arange(len(near)), near)


def gains_db(frames: np.ndarray, is_music: np.ndarray) -> np.ndarray:
    power, is_periodic = frames[:, 0] * ~is_music, frames[:, 1] > 0
    if not np.any(is_periodic & (power > 0)):
        return np.zeros(len(power))
    power = power / np.quantile(power[is_periodic & (power > 0)], 0.95)
    is_voiced = moving_max(moving_sum(is_periodic & (power > _FAINTEST), 1) == 3, 1)
    if not len(voiced := np.flatnonzero(is_voiced)):
        return np.zeros(len(power))
    gains, is_speech = np.empty(len(power)), moving_max(is_voiced, _CONSONANT_FRAMES)
    smooth, firsts = moving_sum(power, 2), _turns(voiced, power, frames[voiced, 2:])
    # A turn ends at the quietest moment before the next.
    edges = [
        0,
        *(a + smooth[a:b].argmin() + 1 for a, b in zip(voiced[firsts - 1], voiced[firsts], strict=True)),
        len(power),
    ]
    target = _loudness(power * is_speech)
    for turn in map(slice, edges, edges[1:]):
        loudness = _loudness(power[turn] * is_speech[turn])
        gains[turn] = np.interp(target - loudness, _WANTED_DB, _GAINS_DB)
        for start, end in turn.start + runs_of(
            moving_max(power[turn] > 10 ** ((loudness - _BREATH_DB) / 10), _BRIDGED_FRAMES)
        ):
            is_speech[start:end] |= is_voiced[start:end].any()
    is_speech = ~moving_max(~moving_max(is_speech, _BRIDGED_FRAMES), _BRIDGED_FRAMES)
    # A gain has fallen before a louder voice starts, and is 1 before the music does.
    gains = -moving_max(-np.where(is_speech, gains, np.minimum(gains, 0)), _FADE_FRAMES)
    gains = np.pad(gains * ~moving_max(is_music, _FADE_FRAMES), _FADE_FRAMES, "edge")
    return np.convolve(gains, np.ones(2 * _FADE_FRAMES + 1) / (2 * _FADE_FRAMES + 1), "valid")


def _frames(spool: Spool, hop: int, start: int, count: int) -> np.ndarray:
    """A row for each frame: its weighted power, 1 if it is periodic, its pitch in octaves, and its timbre."""
    spectra = frame_spectra(spool.read(start - 2 * hop, count + -count % hop + 3 * hop).astype(float), hop)
    power = power_of(spectra).sum(axis=0)
    # The root flattens the formants, whose ringing in a breath would pass for a pitch.
    correlation = scipy.fft.irfft(np.pad(np.sqrt(power[:, _PITCH_BINS]), [(0, 0), (_PITCH_BINS.start, 0)]), 1024)
    periods = _PERIODS.start + correlation[:, _PERIODS].argmax(axis=1)
    is_periodic = correlation[:, _PERIODS].max(axis=1) > _VOICED * correlation[:, 0]
    bands = np.add.reduceat(np.pad(power, [(0, 0), (0, N_BINS)])[:, :N_BINS], _BAND_EDGES, axis=1)
    timbre = in_decibels(bands / (bands.sum(axis=1, keepdims=True) + 1e-300) + 1e-6)
    weighted = np.einsum("nf,f->n", power, LOUDNESS_WEIGHTS[np.minimum(np.arange(power.shape[1]), N_BINS - 1)])
    return np.c_[weighted, is_periodic, np.log2(periods), scipy.fft.dct(timbre, norm="ortho")[:, 1 : 1 + _N_TIMBRE]]


def _turns(frames: np.ndarray, power: np.ndarray, voice: np.ndarray) -> np.ndarray:
    """Which of these voiced frames start a turn: the best cut into runs of one level, pitch and timbre."""
    firsts = np.unique(np.r_[np.flatnonzero(np.diff(frames) > 1) + 1, np.arange(0, len(frames), _UNIT_FRAMES)])
    peaks = np.minimum(*(moving_max(np.roll(power, way * _SIDE_FRAMES), _SIDE_FRAMES) for way in (-1, 1)))
    quiet = np.cumsum(power < _PAUSE_POWER * peaks)
    pauses, power = (quiet[frames[firsts]] - quiet[frames[firsts - 1]]) / frames_in(1), power[frames]
    changes, features = np.interp(pauses, _PAUSES, _COSTS), voice / _SPREADS
    totals = np.cumsum(np.add.reduceat(np.c_[np.ones(len(power)), np.cbrt(power), features], firsts), axis=0)
    totals, best, starts = np.pad(totals, [(1, 0), (0, 0)]), np.zeros(len(firsts) + 1), np.zeros(len(firsts) + 1, int)
    for end in range(1, len(totals)):
        # A turn may start in the recent past, or where an earlier end found its own to start.
        tried = np.r_[np.unique(starts[max(0, end - _RECENT_UNITS) : end]), max(0, end - _RECENT_UNITS) : end]
        sums = totals[end] - totals[tried]
        fit = _SHAPE * sums[:, 0] * np.log(sums[:, 1] / sums[:, 0]) - np.square(sums[:, 2:]).sum(axis=1) / (
            2 * sums[:, 0]
        )
        costs = best[tried] + fit + changes[tried] * (tried > 0)
        best[end], starts[end] = costs.min(), tried[costs.argmin()]
    cuts = [starts[-1]]
    while cuts[-1]:
        cuts.append(starts[cuts[-1]])
    return firsts[cuts[-2::-1]]


def _loudness(power: np.ndarray) -> float:
    """In dB, with the relative gate of ITU-R BS.1770."""
    blocks = np.convolve(power, np.ones(size := min(len(power), _BLOCK_FRAMES)) / size, "valid") + 1e-30
    return float(in_decibels(blocks[blocks > 0.1 * blocks[blocks > _FAINTEST * blocks.max()].mean()].mean()))
