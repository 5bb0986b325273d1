"""The guide's part in the enhancement of a block: a first guess at the mask."""

import numpy as np

from keras_rvae.live.network import GuideNetwork
from keras_rvae.signal.bands import features_for
from keras_rvae.signal.stft import N_BINS, frame_spectra, overlap_add
from keras_rvae.storage.guide import GuideSnapshot


def first_guess(spectra: np.ndarray, guide: GuideSnapshot) -> np.ndarray:
    """The guide's mask, (frames, 513), for `spectra` shaped (bins, frames)."""
    whole = np.zeros((spectra.shape[1], 1, N_BINS), np.complex64)
    whole[:, 0, : len(spectra)] = spectra.T / np.abs(spectra).max()
    # Some libraries measure the phase from the window's centre. Neighbouring bins then agree, where ours oppose.
    if np.vdot(whole[..., 1:], whole[..., :-1]).real > 0:
        whole[..., 1::2] *= -1
    return GuideNetwork(guide)(features_for(guide.config.causal)(_on_our_window(whole[:, 0])[:, None]))[:, 0]


def _on_our_window(spectra: np.ndarray) -> np.ndarray:
    """Our own STFT stays as it is. One with another window, such as SciPy's, becomes what the guide knows."""
    sums, weights = overlap_add(spectra)
    return frame_spectra((sums / weights).ravel())
