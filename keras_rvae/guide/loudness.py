"""How disturbing an error sounds: a smooth and simpler form of PESQ's model of hearing (Rix et al., 2001).

An error per bin is least when faint consonants are cut. This term hears their loss, and the worst moment of a syllable.
"""

import numpy as np

from keras_rvae.backend import tf
from keras_rvae.signal.stft import HOP, RATE

_HERTZ = np.linspace(0, RATE / 2, HOP + 1)[1:]
_BARK = 13 * np.arctan(0.00076 * _HERTZ) + 3.5 * np.arctan((_HERTZ / 7500) ** 2)
_MEMBERS = (_BARK // 0.45)[:, None] == np.unique(_BARK // 0.45)
_WIDTHS = (np.gradient(_BARK) @ _MEMBERS).astype(np.float32)
_LEVEL = 7e5  # This takes speech with a mean power of 1 in each bin to a listening level, where 1 is just audible.
_DENSITIES = (_LEVEL * _MEMBERS / (1 + (100 / _HERTZ[:, None]) ** 4) / _WIDTHS).astype(np.float32)
_SONE, _EXPONENT = 0.187, 0.23  # Zwicker's law
_MASKED = 0.25  # A difference under this share of the loudness is not heard.
_ADDED_WEIGHT = 0.031
_SYLLABLE_FRAMES = 20


def disturbance(power: tf.Tensor, clean_power: tf.Tensor) -> tf.Tensor:
    """The disturbance of each sequence, on about the scale of raw PESQ. Powers are (frames, sequences, 257)."""
    heard, clean = (tf.tensordot(x[..., 1:], _DENSITIES, 1) for x in (power, clean_power))
    total, clean_total = (tf.reduce_sum(x, axis=-1, keepdims=True) for x in (heard, clean))
    heard *= tf.clip_by_value((clean_total + 5e3) / (total + 5e3), 0.01, 5)  # The ear adapts to a frame's level.
    loudness, clean_loudness = (_SONE * (raised(x + 1, _EXPONENT) - 1) for x in (heard, clean))
    differences = _WIDTHS * tf.nn.relu(
        tf.abs(loudness - clean_loudness) - _MASKED * tf.minimum(loudness, clean_loudness)
    )
    # What is added stands out as a sound of its own, and what is missing does not.
    excess = tf.minimum(raised((heard + 50) / (clean + 50), 1.2), 12)
    added = tf.reduce_sum(differences * excess * tf.clip_by_value(excess / 2 - 1, 0, 1), axis=-1)
    either = tf.sqrt(_WIDTHS.sum() * tf.reduce_sum(tf.square(differences), axis=-1) + 1e-4)
    weights = raised(clean_total[..., 0] / 1e7 + 0.01, -0.04)
    return _over_time(0.1 * weights * either) + _over_time(_ADDED_WEIGHT * weights * added)


def _over_time(frames: tf.Tensor) -> tf.Tensor:
    syllables = tf.signal.frame(tf.square(frames) ** 3, _SYLLABLE_FRAMES, _SYLLABLE_FRAMES // 4, axis=0)
    return tf.sqrt(tf.reduce_mean(raised(tf.reduce_mean(syllables, axis=1) + 1e-9, 1 / 3), axis=0))


def raised(x: tf.Tensor, exponent: float) -> tf.Tensor:
    return tf.exp(exponent * tf.math.log(x))
