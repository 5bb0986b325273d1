"""Let the microphones of one scene help each other: a multichannel Wiener filter that passes the voice unchanged.

After Doclo, Spriet, Wouters and Moonen, "Frequency-domain criterion for the speech distortion weighted multichannel
Wiener filter for robust noise reduction", 2007. The noise has one spatial covariance. The speech has one for each
stretch of frames, pooled over the stretches that sound from the same place, so talkers may take turns or move.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from keras_rvae.signal.stft import N_BINS, power_of
from keras_rvae.stages.linear.observation import TINY, Finish, Observation, adjoint

_SHARED = 0.15  # the squared coherence of the speech, from which on two channels are of one scene
_COPIES = 1e-4  # of the power: with less in a second direction, it is rounding
_STRETCH = 16  # frames
_SELECTIVITY, _FROM_ANYWHERE = 4, 0.01  # a stretch counts by its likeness to this power, and always this much
_CAUTION = 4.0  # μ: a second voice passes where it is louder than this times the noise
_LOUDEST_NOISE, _ROUNDS = 2.0, 2  # times its mean power: a frame counts for no more than this
_WORTHWHILE = 0.3  # the share of a channel's noise that the filter must remove, to be applied in full
_LOADING = 1e-3


class MicrophoneStage:
    def stake(self, seen: Observation) -> float:
        """Channels that are copies of one signal have nothing to tell each other."""
        if len(seen.audible_MN) == 1:
            return 0.0
        products_FMM = seen.x_FMN[:N_BINS] @ adjoint(seen.x_FMN[:N_BINS])
        shares_FMM = products_FMM / (np.einsum("fmm->f", products_FMM).real[:, None, None] + TINY)
        *_, second, first = np.linalg.eigvalsh(shares_FMM.sum(axis=0))
        return float(second > _COPIES * first)

    def __call__(self, seen: Observation) -> Finish:
        """The last step puts the voice back in its place, from which each channel's own mask has moved it."""
        filter_SFMM, mask_FMN = _filters(seen), seen.mask_FMN

        def filtered(x_FMN: np.ndarray, room_FMN: np.ndarray) -> np.ndarray:
            removed_FMN = x_FMN - _in_frames(filter_SFMM @ _in_stretches(x_FMN))[..., : x_FMN.shape[2]]
            # No more than the mask leaves room for. Where voices overlap, the rest is one of them.
            removed_FMN *= np.sqrt(np.minimum(room_FMN / (power_of(removed_FMN) + TINY), 1))
            return (x_FMN - removed_FMN) * seen.audible_MN

        noise_FMN = (1 - mask_FMN) * seen.power_FMN
        seen.x_FMN = filtered(seen.x_FMN, np.sqrt(1 - mask_FMN) * noise_FMN)
        return lambda speech_FMN: filtered(speech_FMN, mask_FMN * noise_FMN)


def scenes(speech_FMN: np.ndarray) -> list[np.ndarray]:
    """The channels in groups that hear the same voices. In a call, or with a dead channel, each is alone."""
    peaks_M = np.maximum(np.abs(speech_FMN[:N_BINS]).max(axis=(0, 2)), 1e-290)
    s_FMN = (speech_FMN[:N_BINS] / peaks_M[:, None]).astype(np.complex64, "C")
    s_FMN /= (power_of(s_FMN) + 1e-10) ** 0.25  # or a few loud frames would agree by chance
    products_FMM = s_FMN @ adjoint(s_FMN)
    powers_FM = np.einsum("fmm->fm", products_FMM).real
    coherence_MM = power_of(products_FMM).sum(axis=0) / (powers_FM.T @ powers_FM + TINY)
    count, labels = connected_components(coherence_MM > _SHARED, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def wiener_filters(speech_MM: np.ndarray, root_MM: np.ndarray, whitening_MM: np.ndarray) -> np.ndarray:
    """From the whitened speech's covariance, the root of the noise's, and that root's inverse."""
    ratios, directions = np.linalg.eigh(speech_MM)
    gains = np.maximum(ratios, 1e-6) / (np.maximum(ratios, 0) + _CAUTION)
    gains /= gains[..., -1:]
    return root_MM @ ((directions * gains[..., None, :]) @ adjoint(directions)) @ whitening_MM


def _filters(seen: Observation) -> np.ndarray:
    x_FMN, identity = seen.x_FMN, np.eye(len(seen.audible_MN), dtype=np.float32)
    mask_FN = seen.mask_FMN.max(axis=1)  # speech that any microphone hears must stay out of the noise
    root_FMM = _noise_root(x_FMN, (np.square(1 - mask_FN) + 1e-4) * seen.audible_MN.any(axis=0))
    whitening_FMM = np.linalg.inv(root_FMM)
    whitened_SFMN = _in_stretches(whitening_FMM @ x_FMN * mask_FN[:, None])
    sums_SFMM = whitened_SFMN @ adjoint(whitened_SFMN)
    counts_SF = _in_stretches(np.square(mask_FN)[:, None]).sum(axis=(2, 3))
    pooling_SS = _likeness(sums_SFMM[:, :N_BINS]) ** _SELECTIVITY + _FROM_ANYWHERE
    speech_SFMM = np.tensordot(pooling_SS, sums_SFMM, 1) / (pooling_SS @ counts_SF + 1e-3)[..., None, None]
    speech_SFMM -= identity  # the noise that the mask lets through with it
    filter_SFMM = wiener_filters(speech_SFMM, root_FMM, whitening_FMM)
    # A channel far cleaner than the others has little to gain from them, and would only get the filter's errors.
    removed_SFM = 1 - power_of(filter_SFMM @ root_FMM).sum(axis=-1) / (power_of(root_FMM).sum(axis=-1) + TINY)
    return identity + np.clip(removed_SFM / _WORTHWHILE, 0, 1)[..., None] * (filter_SFMM - identity)


def _noise_root(x_FMN: np.ndarray, doubt_FN: np.ndarray) -> np.ndarray:
    """Of its covariance. Over faint noise, the few loud frames of speech that a mask misses would outweigh it."""
    power_FMN, weights_FN = power_of(x_FMN), doubt_FN
    for _ in range(_ROUNDS):
        mean_FM = np.einsum("fmn,fn->fm", power_FMN, weights_FN) / weights_FN.sum(axis=1, keepdims=True)
        loudness_FN = (power_FMN / (mean_FM[..., None] + TINY)).mean(axis=1)
        weights_FN = doubt_FN / np.maximum(loudness_FN / _LOUDEST_NOISE, 1)
    noise_FMM = ((x_FMN * weights_FN[:, None]) @ adjoint(x_FMN) / weights_FN.sum(axis=1)[:, None, None]).astype(complex)
    diagonal_FM = np.einsum("fmm->fm", noise_FMM)
    diagonal_FM += _LOADING * (diagonal_FM.real + _LOADING * diagonal_FM.real.mean(axis=1, keepdims=True)) + TINY
    return np.linalg.cholesky(noise_FMM).astype(np.complex64)


def _likeness(sums_SFMM: np.ndarray) -> np.ndarray:
    """From 0 to 1, of the directions that the speech of two stretches comes from, over all bins."""
    size, traces_SF = sums_SFMM.shape[-1], np.einsum("sfmm->sf", sums_SFMM).real[..., None, None]
    directions_SFMM = (sums_SFMM - traces_SF / size * np.eye(size, dtype=np.float32)) / (traces_SF + _STRETCH * size)
    rows, strengths_SF = directions_SFMM.reshape(len(sums_SFMM), -1), np.linalg.norm(directions_SFMM, axis=(2, 3))
    likeness_SS = (rows @ adjoint(rows)).real / (strengths_SF @ strengths_SF.T + 1e-9)
    # Noise and echo blur every direction, so it is measured against the likest other stretch.
    likest_S = np.max(likeness_SS * ~np.eye(len(rows), dtype=bool), axis=1, keepdims=True)
    return np.clip(likeness_SS / np.maximum(likest_S, 0.2), 0, 1)


def _in_stretches(x_FMN: np.ndarray) -> np.ndarray:
    padded = np.pad(x_FMN, [(0, 0), (0, 0), (0, -x_FMN.shape[2] % _STRETCH)])
    return padded.reshape(*x_FMN.shape[:2], -1, _STRETCH).transpose(2, 0, 1, 3)


def _in_frames(x_SFMN: np.ndarray) -> np.ndarray:
    return x_SFMN.transpose(1, 2, 0, 3).reshape(*x_SFMN.shape[1:3], -1)
