"""Which bins a recording reaches. Its rate does not tell: a telephone call may be stored at 48 kHz.

No speech that the prior knows has an empty band, so it would explain such a recording by silence.
"""

import numpy as np
import scipy.ndimage

from keras_rvae.signal.stft import N_BINS, RATE

_HERTZ = np.linspace(0, RATE / 2, N_BINS)
# The long-term spectrum of read speech, in dB.
_USUAL_DB = np.interp(_HERTZ, (0, 100, 200, 500, 1000, 2000, 4000, 6000, 8000), (-20, 0, 14, 12, 4, -3, -9, -16, -22))
_ALWAYS_THERE = (_HERTZ > 300) & (_HERTZ < 2000)
_LOST_DB, _KEPT_DB = -18.0, -10.0
_SMOOTHED_BINS = 9


def occupied_bins(power: np.ndarray) -> np.ndarray:
    """For each bin of `power`, (frames, 513): 1, falling to 0 where it lies far under what is usual for speech."""
    excess = scipy.ndimage.median_filter(10 * np.log10(power.mean(axis=0)) - _USUAL_DB, _SMOOTHED_BINS)
    return np.asarray(np.interp(excess - np.median(excess[_ALWAYS_THERE]), (_LOST_DB, _KEPT_DB), (0, 1)))
