"""Live, channels that hear one voice about equally well share one gain, so the voice stays in its place."""

import numpy as np

from keras_rvae.signal.chain import Estimate, Step
from keras_rvae.signal.stft import N_BINS, power_of

_MEMORY = 0.97  # for each frame: half a second
_ALIKE = (0.6, 0.8)  # the correlation of their speech's spectra: from apart to linked
_UNEVEN_DB = (10, 16)  # between their ratios of speech to noise: from linked to apart


class LinkStage:
    def start(self) -> Step:
        return _Linking()


class _Linking:
    def __init__(self) -> None:
        self._products: np.ndarray | float = 0.0
        self._noise: np.ndarray | float = 0.0

    def __call__(self, estimate: Estimate) -> None:
        if not estimate.joint or len(estimate.audible) == 1 or estimate.speech is None:
            return
        for mixture, speech in zip(estimate.mixture[: len(estimate.speech)].T, estimate.speech.T, strict=True):
            peak = max(np.abs(mixture).max(), 1e-290)
            x, s = mixture / peak, speech / peak
            links = self._links(x[:, :N_BINS], s[:, :N_BINS])
            speech[:] = mixture * (links @ (s * x.conj())) / (links @ power_of(x) + 1e-300)

    def _links(self, mixture: np.ndarray, speech: np.ndarray) -> np.ndarray:
        """From 0 to 1 for each pair of channels, after this frame, (channels, bins)."""
        sizes = np.abs(speech)
        products = self._products = _MEMORY * self._products + sizes @ sizes.T
        self._noise = _MEMORY * self._noise + power_of(mixture - speech).sum(axis=1)
        powers = products.diagonal() + 1e-100
        ratios_db = 10 * np.log10(powers / (self._noise + 1e-3 * powers))
        alike = np.interp(products / np.sqrt(np.outer(powers, powers)), _ALIKE, (0, 1))
        even = np.interp(np.abs(ratios_db - ratios_db[:, None]), _UNEVEN_DB, (1, 0))
        return np.maximum(alike * even, np.eye(len(powers)))
