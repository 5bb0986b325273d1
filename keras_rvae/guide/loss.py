"""How far a filtered recording is from its clean speech, in seven terms. Arrays are (frames, sequences, ...).

They are measured after the inverse STFT, on what would be heard: overlapping frames let a filter do better than it
could bin by bin.
"""

from typing import NamedTuple

import numpy as np

from keras_rvae.backend import tf
from keras_rvae.guide.features import TOP_WIDTHS
from keras_rvae.guide.loudness import disturbance, raised
from keras_rvae.signal.stft import HOP, N_BINS, RATE, WINDOW_LENGTH, synthesis_window

_WAVEFORM_WEIGHT = 0.5
_ENVELOPE_WEIGHT = 24.0
_LOUDNESS_WEIGHT = 12.0
_FALL_WEIGHT, _FREE_FALL_DB = 0.5, 2.0
_DROP_OUT_WEIGHT, _FREE_DROP_DB = 1.0, 5.0
_ERASURE_WEIGHT, _ERASED_DB = 0.4, 14.0
_TOP_SHARES = (TOP_WIDTHS / N_BINS).astype(np.float32)
_TOP_INAUDIBLE = 1e-5
# It has the energy of the long window.
_SHORT_WINDOW = np.hanning(2 * HOP + 2)[1:-1].astype(np.float32) * np.float32(1.6)
_COMPRESSION = 0.3
_PHASE_SHARE = 0.3
_INAUDIBLE = 1.5e-3
_SEGMENT_FRAMES = 24
_EDGES = 150 * 2 ** ((np.arange(16) - 0.5) / 3)
_HERTZ = np.linspace(0, RATE / 2, HOP + 1)[:, None]
_THIRD_OCTAVES = ((_EDGES[:-1] <= _HERTZ) & (_EDGES[1:] > _HERTZ)).astype(np.float32)


class Terms(NamedTuple):
    """Each is (sequences,), for speech with a mean power of 1 in each bin."""

    waveform: tf.Tensor  # the error's power, in dB
    spectrum: tf.Tensor  # the error between compressed spectra, in dB: it hears quiet sounds too
    envelopes: tf.Tensor  # one less the correlation of the band envelopes, on which intelligibility depends
    loudness: tf.Tensor  # the disturbance that is heard in the critical bands
    fall: tf.Tensor  # the fall of the voice's level in dB, which the other terms would allow in loud noise
    drop_outs: tf.Tensor  # the deep falls of single syllables, in dB: to lose a voice is worse than to keep a noise
    erasure: tf.Tensor  # the same beyond 14 dB. It alone still has a slope where a voice is all but gone

    @property
    def total(self) -> tf.Tensor:
        errors = self.spectrum + _WAVEFORM_WEIGHT * self.waveform + _ENVELOPE_WEIGHT * self.envelopes
        too_low = _FALL_WEIGHT * tf.nn.relu(self.fall - _FREE_FALL_DB) + _DROP_OUT_WEIGHT * self.drop_outs
        return errors + _LOUDNESS_WEIGHT * tf.math.log1p(self.loudness) + too_low + _ERASURE_WEIGHT * self.erasure


def loss_terms(filtered: tf.Tensor, clean: tf.Tensor, window_length: int = WINDOW_LENGTH) -> Terms:
    """The terms for spectra with 513 bins, resynthesized from the last `window_length` samples of each frame."""
    # One FFT at a time: several side by side can deadlock XLA.
    hops = _hops(tf.concat([filtered, clean], axis=1), window_length)
    (estimate, target), (real, clean_real), (imag, clean_imag) = (
        tf.split(both, 2, axis=1) for both in (hops, *_short_spectra(hops))
    )
    target, clean_real, clean_imag = map(tf.stop_gradient, (target, clean_real, clean_imag))
    error = tf.reduce_mean(tf.square(estimate - target), axis=(0, 2)) * (WINDOW_LENGTH / 2)
    power, clean_power = real**2 + imag**2 + 1e-5, clean_real**2 + clean_imag**2 + 1e-5
    size, clean_size = _compressed(power), _compressed(clean_power)
    cosine = (real * clean_real + imag * clean_imag + 1e-5) * tf.math.rsqrt(power * clean_power)
    distance = tf.square(size - clean_size) + 2 * _PHASE_SHARE * size * clean_size * (1 - cosine)
    by_hop = [tf.reduce_mean(x * target, axis=2) * (WINDOW_LENGTH / 2) for x in (target, estimate)]
    return Terms(
        _decibels(error + _INAUDIBLE),
        _decibels(tf.reduce_mean(distance, axis=(0, 2)) + 2e-3),
        _envelope_distance(power, clean_power),
        disturbance(power, clean_power),
        _fall(*(tf.reduce_mean(x, axis=0) for x in by_hop), quiet=0.1),
        tf.reduce_mean(tf.nn.relu(_fall(*map(_by_syllable, by_hop), quiet=0.03) - _FREE_DROP_DB), axis=0),
        _erasure(real**2 + imag**2, clean_power),
    )


def unfiltered_error(noisy: tf.Tensor, clean: tf.Tensor) -> tf.Tensor:
    """What `Terms.waveform` would be with no filter."""
    return _decibels(tf.reduce_mean(_power(noisy - clean), axis=(0, 2)) + _INAUDIBLE)


def top_loss(filtered: tf.Tensor, clean: tf.Tensor) -> tf.Tensor:
    """The loss above 8 kHz, where one complex number stands for all the bins of a band."""
    error = tf.reduce_mean(tf.reduce_sum(_TOP_SHARES * _power(filtered - clean), axis=2), axis=0)
    sizes = [_compressed(_power(bands) + _TOP_INAUDIBLE / 10) for bands in (filtered, clean)]
    distance = tf.reduce_mean(tf.square(sizes[0] - sizes[1]), axis=(0, 2))
    return _decibels(error + _TOP_INAUDIBLE) + _decibels(distance + 5e-4)


def _fall(whole: tf.Tensor, kept: tf.Tensor, *, quiet: float) -> tf.Tensor:
    """The fall in dB, from the speech's power and its product with the estimate. Under `quiet`, it hardly counts."""
    return 2 * _decibels((whole + quiet) / (tf.nn.relu(kept) + quiet))


def _erasure(power: tf.Tensor, clean_power: tf.Tensor) -> tf.Tensor:
    """It compares magnitudes, as a product of waveforms can be negative and then has no logarithm."""
    kept, whole = (_by_syllable(tf.reduce_mean(x, axis=2)) for x in (tf.sqrt(power * clean_power + 1e-14), clean_power))
    return tf.reduce_mean(whole / (whole + 0.1) * tf.nn.relu(2 * _decibels(whole / kept) - _ERASED_DB), axis=0)


def _by_syllable(by_hop: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(tf.signal.frame(by_hop, _SEGMENT_FRAMES, 4, axis=0), axis=1)


def _power(spectra: tf.Tensor) -> tf.Tensor:
    return tf.square(tf.math.real(spectra)) + tf.square(tf.math.imag(spectra))


def _compressed(power: tf.Tensor) -> tf.Tensor:
    return raised(power, _COMPRESSION / 2)


def _hops(spectra: tf.Tensor, window_length: int) -> tf.Tensor:
    """The waveform, a hop in each row, where four frames cover it."""
    frames = tf.signal.irfft(spectra) * synthesis_window(HOP, window_length).astype(np.float32)
    first, second, third, fourth = tf.split(frames, 4, axis=-1)
    return first[3:] + second[2:-1] + third[1:-2] + fourth[:-3]


def _short_spectra(hops: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    spectra = tf.signal.rfft(tf.concat([hops[:-1], hops[1:]], axis=-1) * _SHORT_WINDOW)
    return tf.math.real(spectra), tf.math.imag(spectra)


def _envelope_distance(power: tf.Tensor, clean_power: tf.Tensor) -> tf.Tensor:
    """After ESTOI (Jensen and Taal, 2016), on segments that overlap by two thirds, and but for the pauses."""
    segments = [
        tf.signal.frame(tf.tensordot(x, _THIRD_OCTAVES, 1), _SEGMENT_FRAMES, _SEGMENT_FRAMES // 3, axis=0)
        for x in (power, clean_power)
    ]
    heard = tf.cast(tf.reduce_sum(segments[1], axis=-1, keepdims=True) > 0.2, tf.float32)

    def normalized(segment: tf.Tensor) -> tf.Tensor:
        envelopes = tf.sqrt(segment)
        mean = tf.reduce_sum(envelopes * heard, 1, keepdims=True) / (tf.reduce_sum(heard, 1, keepdims=True) + 1e-3)
        rows = (envelopes - mean) * heard
        rows *= tf.math.rsqrt(tf.reduce_sum(rows**2, axis=1, keepdims=True) + 1e-2)
        columns = rows - tf.reduce_mean(rows, axis=-1, keepdims=True)
        return columns * tf.math.rsqrt(tf.reduce_sum(columns**2, axis=-1, keepdims=True) + 1e-3)

    distance = tf.reduce_sum(tf.square(normalized(segments[0]) - normalized(segments[1])), axis=-1) / 2
    return tf.reduce_mean(distance, axis=(0, 1))


def _decibels(power: tf.Tensor) -> tf.Tensor:
    return 10 / np.log(10) * tf.math.log(power)
