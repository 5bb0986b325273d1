"""The most probable waveform between two bounds, given the variance v of each of its STFT coefficients.

It minimizes the sum of |STFT(x)|^2 / v. A known sample has equal bounds, a clipped one has one, and a lost one none.
"""

import numpy as np
import scipy.fft

from keras_rvae.signal.stft import frame_spectra, power_of, sine_window

_MOMENTUM = 0.95
_STEP = 1.3  # With this momentum, steps are stable up to 4/3.


class Solver:
    """Projected gradient descent with Nesterov's momentum, which goes on from call to call as v changes.

    The arrays are float32, and a whole number of hops long. The first and last three hops must be known.
    """

    def __init__(self, start: np.ndarray, lowest: np.ndarray, highest: np.ndarray, hop: int) -> None:
        self.x, self._before, self._count = start, start, 0
        self._bounds, self._hop, self._window = (lowest, highest), hop, sine_window(4 * hop, start.dtype)

    def power(self) -> np.ndarray:
        return power_of(frame_spectra(self.x, self._hop))

    def descend(self, variance: np.ndarray, n_steps: int) -> None:
        precision = np.reciprocal(variance, dtype=np.float32)
        # No direction curves more than the highest precision of the frames that it touches.
        step = _STEP / _overlapped(precision.max(axis=1, keepdims=True) * self._window**2)
        for _ in range(n_steps):
            self._count += 1
            ahead = self.x + np.float32(min(_MOMENTUM, self._count / (self._count + 3))) * (self.x - self._before)
            spectra = frame_spectra(ahead, self._hop)
            spectra *= precision
            ahead -= step * _overlapped(scipy.fft.irfft(spectra, overwrite_x=True) * self._window)
            self._before, self.x = self.x, np.minimum(np.maximum(ahead, self._bounds[0]), self._bounds[1])


def _overlapped(frames: np.ndarray) -> np.ndarray:
    total = np.zeros((len(frames) + 3, frames.shape[1] // 4), frames.dtype)
    for number, quarter in enumerate(np.hsplit(frames, 4)):
        total[number : number + len(frames)] += quarter
    return total.ravel()
