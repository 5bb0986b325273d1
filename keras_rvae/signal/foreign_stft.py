"""An STFT from another library, as the one that the guide knows. Spectra are (513, frames)."""

import numpy as np

from keras_rvae.signal.stft import HOP, WINDOW_LENGTH, frame_spectra, overlap_add, power_of

_SHORTEST_HOP = 24  # A steady tone looks like a hop near 0.
_FAINTEST_OVERLAP = 0.03
_INCONSISTENCY = 1e-3  # Our own STFT changes by less than this share of a frame's power, and a Hann window's by 1e-2.


def hop_of(spectra: np.ndarray) -> int:
    """Frames that overlap share samples, and so each bin's phase turns in proportion to the hop. 256 if in doubt."""
    turns = _unit(spectra[:, 1:] * spectra[:, :-1].conj())
    overlap = np.fft.irfft(turns.conj().sum(axis=1)) / max(1, int(turns.any(axis=0).sum()))
    hop = _SHORTEST_HOP + int(np.argmax(overlap[_SHORTEST_HOP : WINDOW_LENGTH - _SHORTEST_HOP]))
    by_chance = 8 / np.sqrt(max(1, int(np.count_nonzero(turns))))
    return hop if overlap[hop] > max(3 * overlap[HOP], by_chance, _FAINTEST_OVERLAP) else HOP


def as_ours(spectra: np.ndarray) -> np.ndarray | None:
    """The same sound under the sine window, with the phase measured from its start. None if it is so already."""
    # From the window's centre, neighbouring bins agree, where ours oppose. All bins have one vote, a bang's too.
    is_centred = _unit(spectra[1:] * spectra[:-1].conj()).real.sum() > 0
    frames = spectra.T * (-1) ** np.arange(len(spectra)) if is_centred else spectra.T
    sums, weights = overlap_add(frames)
    ours = frame_spectra((sums / weights).ravel())
    is_changed = power_of(ours - frames).sum(axis=1) > _INCONSISTENCY * power_of(frames).sum(axis=1)
    return ours.T if is_centred or is_changed.sum() > frames.any(axis=1).sum() / 2 else None


def _unit(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(np.abs(values), 1e-300)
