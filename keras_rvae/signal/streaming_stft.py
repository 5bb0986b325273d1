"""`analyze` and `synthesize` for chunks of any size.

Samples are (channels, samples), and spectra (bins, channels, frames).
"""

import numpy as np

from keras_rvae.signal.stft import frame_spectra, overlap_add


class Analyzer:
    def __init__(self, hop: int, channels: int) -> None:
        self._hop, self._rest = hop, np.zeros((channels, 2 * hop))

    def push(self, samples: np.ndarray, *, last: bool = False) -> np.ndarray:
        """The frames that `samples` complete, which may be none."""
        hop, held = self._hop, np.concatenate([self._rest, samples], axis=1)
        if last:
            held = np.pad(held, [(0, 0), (0, 2 * hop + -held.shape[1] % hop)])
        n_frames = max(0, held.shape[1] // hop - 3)
        self._rest = held[:, n_frames * hop :]
        return frame_spectra(held, hop).transpose(2, 0, 1) if n_frames else np.zeros((2 * hop + 1, len(held), 0))


class Synthesizer:
    def __init__(self, hop: int, channels: int) -> None:
        self._hop, self._sums, self._weights = hop, np.zeros((channels, 3 * hop)), np.zeros(3 * hop)
        self._margin = 2 * hop  # that the first frames have before the signal

    def push(self, spectra: np.ndarray, *, last: bool = False) -> np.ndarray:
        sums, weights, done = self._sums, self._weights, spectra.shape[2] * self._hop
        if done:
            sums, weights = overlap_add(spectra.transpose(1, 2, 0))
            sums, weights = sums.reshape(len(sums), -1), weights.ravel()
            sums[:, : 3 * self._hop] += self._sums
            weights[: 3 * self._hop] += self._weights
        self._sums, self._weights = sums[:, done:], weights[done:]
        finished = slice(done + last * self._hop)
        samples = sums[:, finished] / np.maximum(weights[finished], 1e-9)
        samples, self._margin = samples[:, self._margin :], max(0, self._margin - samples.shape[1])
        return samples
