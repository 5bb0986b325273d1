"""Subtract one late copy of the voice, as a call or a far wall returns it.

A copy that is d late ripples the spectrum with a period of 1 / d. So its filter stands around d in the cepstrum, where
speech has nothing (Bogert, Healy and Tukey, 1963), and the recording is divided by 1 plus that filter.
"""

import numpy as np
import scipy.fft

from keras_rvae.pipeline.reverberation import fit_of
from keras_rvae.signal.matrices import TINY
from keras_rvae.signal.smoothing import moving_sum
from keras_rvae.signal.stft import HOP, N_BINS, RATE, analyze, power_of, synthesize

_DELAYS = (0.06, 0.8)  # seconds. An earlier copy is heard as part of the voice.
_SEARCHED_BINS = 129  # The search looks only under 2 kHz, which is quick.
_FAINTEST, _STANDS_OUT = 0.1, 2.5  # A copy has at least this gain, and this many times that of any other delay.
_RECURS = 0.25  # A sound that recurs has this share of its peak again at twice the delay, or more.
_SPREAD = (0.003, 0.008)  # Its filter reaches this many seconds before its peak, and after it.
_LOUDEST = 0.9  # The filter's gain is cut to this, which keeps its inverse stable.
_ENVELOPE_BINS = 24
_FRAME_SECONDS = HOP / RATE


def delays(speech: np.ndarray) -> np.ndarray:
    """For each channel, by how many seconds a copy is late, or 0."""
    if speech.shape[2] < _SEARCHED_BINS:
        return np.zeros(len(speech))
    hop = (_SEARCHED_BINS - 1) // 2
    rate, found = hop / _FRAME_SECONDS, np.zeros(len(speech))
    cepstra = _cepstra(synthesize(speech[..., :_SEARCHED_BINS], (speech.shape[1] - 1) * hop))
    seconds = np.arange(min(int(_DELAYS[1] * rate), speech.shape[1] * hop // 3)) / rate
    for channel, cepstrum in enumerate(cepstra):
        sizes = np.abs(cepstrum[: len(seconds)]) * (seconds > _DELAYS[0] / 2)
        peak, delay = sizes.max(), seconds[lag := sizes.argmax()]
        # A held note or a hum gives a comb of peaks, and a copy only one, with a fainter one at twice its delay.
        others = sizes[np.minimum(np.abs(seconds - delay), np.abs(seconds - 2 * delay)) > _SPREAD[1]]
        if delay > _DELAYS[0] and peak > max(_FAINTEST, _STANDS_OUT * others.max(initial=0)):
            # That second peak is negative for a copy, and positive for a sound that keeps recurring, as a vibrato does.
            found[channel] = delay * (max(cepstrum[2 * lag - 2 : 2 * lag + 3], key=abs) < _RECURS * peak)
    return found


def subtracted(X: np.ndarray, speech: np.ndarray, delays: np.ndarray, amount: float) -> np.ndarray:
    hop, Y = (X.shape[2] - 1) // 2, X.copy()
    rate, length = hop / _FRAME_SECONDS, (X.shape[1] - 1) * hop
    for channel in np.flatnonzero(delays):
        x, size = (
            synthesize(X[channel], length),
            scipy.fft.next_fast_len(length + int(4 * delays[channel] * rate), True),
        )
        lags = np.arange(*(round((delays[channel] + side) * rate) for side in (-_SPREAD[0], _SPREAD[1])))
        taps = np.zeros(size, np.float32)
        taps[lags] = _cepstra(synthesize(speech[channel], length))[lags]
        response = scipy.fft.rfft(taps)
        response /= np.maximum(np.abs(response) / _LOUDEST, 1)
        copy = analyze(scipy.fft.irfft(scipy.fft.rfft(x, size) * response / (1 + response), size)[:length], hop)[None]
        low = np.s_[..., :N_BINS]
        # A weight that followed each bin would be least just where the copy adds to it, and would halve the fit.
        variance = moving_sum(power_of(X[channel][low]) + power_of(copy[low]), _ENVELOPE_BINS)
        weights = 1 / (variance + 0.01 * variance.mean(axis=-1, keepdims=True) + TINY)
        Y[channel] -= amount * fit_of(copy[low], X[channel][None][low], weights)[0, :, None] * copy[0]
    return Y


def _cepstra(samples: np.ndarray) -> np.ndarray:
    """Twice the real cepstrum, so that a copy's peak is its gain."""
    size = scipy.fft.next_fast_len(samples.shape[-1], True)
    power = power_of(scipy.fft.rfft(samples, size))
    return scipy.fft.irfft(np.log(power + 1e-7 * power.mean(axis=-1, keepdims=True) + TINY), size)
