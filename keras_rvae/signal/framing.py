"""`analyze` and `synthesize` for a mono signal that comes in chunks of any size. Spectra are (bins, frames)."""

import numpy as np

from keras_rvae.signal.stft import frame_spectra, overlap_add


class Analyzer:
    def __init__(self, hop: int) -> None:
        self._hop, self._rest = hop, np.zeros(2 * hop)

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The frames that `samples` complete, which may be none."""
        hop, held = self._hop, np.concatenate([self._rest, samples])
        n_frames = max(0, len(held) // hop - 3)
        self._rest = held[n_frames * hop :]
        return frame_spectra(held, hop).T if n_frames else np.zeros((2 * hop + 1, 0), complex)

    def end(self) -> np.ndarray:
        return self.push(np.zeros(2 * self._hop + -len(self._rest) % self._hop))


class Synthesizer:
    """A hop is finished once the four frames that cover it are in: at most four hops less a sample after it began."""

    def __init__(self, hop: int) -> None:
        self._sums, self._weights = np.zeros((2, 3, hop))
        self._margin = 2 * hop  # that the first frames have before the signal

    def push(self, spectra: np.ndarray) -> np.ndarray:
        n_frames, (sums, weights) = spectra.shape[1], overlap_add(spectra.T)
        sums[:3] += self._sums
        weights[:3] += self._weights
        self._sums, self._weights = sums[n_frames:], weights[n_frames:]
        return self._without_margin(sums[:n_frames] / weights[:n_frames])

    def end(self) -> np.ndarray:
        return self._without_margin(self._sums[:1] / np.maximum(self._weights[:1], 1e-9))

    def _without_margin(self, hops: np.ndarray) -> np.ndarray:
        samples, self._margin = hops.ravel()[self._margin :], max(0, self._margin - hops.size)
        return samples
