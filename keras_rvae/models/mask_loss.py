"""How far a masked recording is from its clean speech, in three terms. Arrays are (frames, sequences, ...).

They are measured after the inverse STFT, on what would be heard: overlapping frames let a real
mask do better than it could bin by bin.
"""

from typing import NamedTuple

import numpy as np

from keras_rvae.backend import tf
from keras_rvae.signal.stft import HOP, RATE, WINDOW_LENGTH, sine_window

_WINDOW = sine_window(WINDOW_LENGTH, np.dtype(np.float32))
_SHORT_WINDOW = np.hanning(2 * HOP + 2)[1:-1].astype(np.float32) * np.float32(1.6)  # of the same energy
_COMPRESSION = 0.3
_PHASE_SHARE = 0.3
_INAUDIBLE = 1.5e-3
_SEGMENT_FRAMES = 24
_EDGES = 150 * 2 ** ((np.arange(16) - 0.5) / 3)
_HERTZ = np.linspace(0, RATE / 2, HOP + 1)[:, None]
_THIRD_OCTAVES = ((_EDGES[:-1] <= _HERTZ) & (_EDGES[1:] > _HERTZ)).astype(np.float32)


class MaskLoss(NamedTuple):
    """Each is (sequences,), for speech with a mean power of 1 in each bin."""

    waveform: tf.Tensor  # the error's power, in dB
    unmasked: tf.Tensor  # the same without the mask
    spectrum: tf.Tensor  # the error between compressed spectra, in dB: it hears quiet sounds too
    envelopes: tf.Tensor  # one less the correlation of the band envelopes, on which intelligibility depends


def mask_loss(mask: tf.Tensor, noisy: tf.Tensor, clean: tf.Tensor) -> MaskLoss:
    mask = _with_even_pulls(mask)
    estimate = _hops(tf.complex(mask * tf.math.real(noisy), mask * tf.math.imag(noisy)))
    target, noise = _hops(clean), noisy - clean
    error = tf.reduce_mean(tf.square(estimate - target), axis=(0, 2)) * (WINDOW_LENGTH / 2)
    (real, imag), (clean_real, clean_imag) = _short_spectra(estimate), _short_spectra(target)
    power, clean_power = real**2 + imag**2 + 1e-5, clean_real**2 + clean_imag**2 + 1e-5
    size, clean_size = (tf.exp(_COMPRESSION / 2 * tf.math.log(x)) for x in (power, clean_power))
    cosine = (real * clean_real + imag * clean_imag + 1e-5) * tf.math.rsqrt(power * clean_power)
    distance = tf.square(size - clean_size) + 2 * _PHASE_SHARE * size * clean_size * (1 - cosine)
    return MaskLoss(
        _decibels(error + _INAUDIBLE),
        _decibels(tf.reduce_mean(tf.square(tf.math.real(noise)) + tf.square(tf.math.imag(noise)), (0, 2)) + _INAUDIBLE),
        _decibels(tf.reduce_mean(distance, axis=(0, 2)) + 2e-3),
        _envelope_distance(power, clean_power),
    )


@tf.custom_gradient
def _with_even_pulls(mask: tf.Tensor) -> tuple[tf.Tensor, object]:
    """Limits each sequence's gradient to about the batch's usual size.

    An error that sits in a few bins pulls ten times harder than the usual one, and would drown the rest.
    """

    def gradient(upstream: tf.Tensor) -> tf.Tensor:
        sizes = tf.sqrt(tf.reduce_sum(tf.square(upstream * mask * (1 - mask)), axis=(0, 2), keepdims=True)) + 1e-12
        return upstream * tf.minimum(1.0, tf.reduce_mean(tf.minimum(sizes, tf.reduce_mean(sizes))) / sizes)

    return tf.identity(mask), gradient


def _hops(spectra: tf.Tensor) -> tf.Tensor:
    """The waveform, a hop in each row, where four frames cover it."""
    first, second, third, fourth = tf.split(tf.signal.irfft(spectra) * (_WINDOW / 2), 4, axis=-1)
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
