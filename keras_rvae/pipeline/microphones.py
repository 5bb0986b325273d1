"""Let the microphones of one scene help each other: a multichannel Wiener filter that passes the voice unchanged.

After Doclo, Spriet, Wouters and Moonen, "Frequency-domain criterion for the speech distortion weighted multichannel
Wiener filter for robust noise reduction", 2007. The noise has one spatial covariance. The speech has one for each
stretch of frames, pooled over the stretches that sound from the same place, so talkers may take turns or move.
"""

from collections.abc import Callable

import numpy as np

from keras_rvae.signal.masks import audible, gain
from keras_rvae.signal.matrices import TINY, adjoint, by_bin
from keras_rvae.signal.stft import N_BINS, power_of

_SHARED = 0.15  # Two channels are of one scene if the squared coherence of their speech is higher.
_COPIES = 1e-4  # With a smaller share of the power in a second direction, the channels differ only by rounding.
_STRETCH = 16  # frames
_SELECTIVITY, _FROM_ANYWHERE = 4, 0.01  # A stretch counts by its likeness to this power, and always this much.
_CAUTION = 4.0  # This is μ: a second voice passes where it is louder than μ times the noise.
_LOUDEST_NOISE, _ROUNDS = 2.0, 2  # No frame counts for more than this many times the noise's mean power.
_WORTHWHILE = 0.3  # The filter is applied in full if it removes this share of a channel's noise.
_LOADING = 1e-3


def scenes(speech: np.ndarray) -> list[np.ndarray | slice]:
    """The channels in groups that hear the same voices. In a call, or with a dead channel, each is alone."""
    if len(speech) == 1:
        return [slice(None)]
    s_FMN = by_bin(speech[..., :N_BINS])
    s_FMN /= np.maximum(np.abs(s_FMN).max(axis=(0, 2)), 1e-30)[:, None]
    s_FMN /= (power_of(s_FMN) + 1e-10) ** 0.25  # Otherwise a few loud frames would agree by chance.
    products_FMM = s_FMN @ adjoint(s_FMN)
    powers_FM = np.einsum("fmm->fm", products_FMM).real
    linked_MM = power_of(products_FMM).sum(axis=0) / (powers_FM.T @ powers_FM + TINY) > _SHARED
    labels = np.linalg.matrix_power(linked_MM | np.eye(len(speech), dtype=bool), len(speech)).argmax(axis=1)
    return [np.flatnonzero(labels == label) for label in np.unique(labels)] if labels.any() else [slice(None)]


def differ(X: np.ndarray) -> bool:
    """Channels that are copies of one signal have nothing to tell each other."""
    if len(X) == 1:
        return False
    x_FMN = by_bin(X[..., :N_BINS])
    products_FMM = x_FMN @ adjoint(x_FMN)
    shares_FMM = products_FMM / (np.einsum("fmm->f", products_FMM).real[:, None, None] + TINY)
    *_, second, first = np.linalg.eigvalsh(shares_FMM.sum(axis=0))
    return bool(second > _COPIES * first)


def filtered(Y: np.ndarray, X: np.ndarray, speech: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """`Y` filtered, given the `speech` in the recording `X`. Also a last step for the speech that is then found in it.

    That step puts the voice back in its place, from which each channel's own mask has moved it.
    """
    bands, audible_MN = [np.s_[..., at : at + N_BINS] for at in range(0, X.shape[2], N_BINS)], audible(X)
    filters, pooling_SS = [], None
    for band in bands:
        filter_SFMM, pooling_SS = _filters(
            by_bin(Y[band]), gain(speech[band], X[band]).max(axis=0).T, audible_MN, pooling_SS
        )
        filters.append(filter_SFMM)

    def applied(spectra: np.ndarray, room_of: Callable[[np.ndarray], np.ndarray], result: np.ndarray) -> np.ndarray:
        for band, filter_SFMM in zip(bands, filters, strict=True):
            passed_FMN = _in_frames(filter_SFMM @ _in_stretches(spectra[band].transpose(2, 0, 1)))
            removed = spectra[band] - passed_FMN[..., : X.shape[1]].transpose(1, 2, 0)
            # It removes no more than the mask leaves room for. Where voices overlap, the rest is one of them.
            mask = gain(speech[band], X[band])
            removed *= np.sqrt(
                np.minimum(room_of(mask) * (1 - mask) * power_of(X[band]) / (power_of(removed) + TINY), 1)
            )
            result[band] = (spectra[band] - removed) * audible_MN[..., None]
        return result

    return applied(Y, lambda mask: np.sqrt(1 - mask), np.empty_like(Y)), lambda found: applied(found, np.asarray, found)


def wiener_filters(speech_MM: np.ndarray, root_MM: np.ndarray, whitening_MM: np.ndarray) -> np.ndarray:
    """The filters, given the whitened speech's covariance, the root of the noise's, and that root's inverse."""
    ratios, directions = np.linalg.eigh(speech_MM)
    gains = np.maximum(ratios, 1e-6) / (np.maximum(ratios, 0) + _CAUTION)
    gains /= gains[..., -1:]
    return root_MM @ ((directions * gains[..., None, :]) @ adjoint(directions)) @ whitening_MM


def _filters(
    x_FMN: np.ndarray, mask_FN: np.ndarray, audible_MN: np.ndarray, pooling_SS: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The filter of each stretch, and how the stretches are pooled. The higher bands are given that of the lowest.

    `mask_FN` is the highest of the channels' masks: speech that any microphone hears must stay out of the noise.
    """
    identity = np.eye(len(audible_MN), dtype=np.float32)
    root_FMM = _noise_root(x_FMN, (np.square(1 - mask_FN) + 1e-4) * audible_MN.any(axis=0))
    whitening_FMM = np.linalg.inv(root_FMM)
    whitened_SFMN = _in_stretches(whitening_FMM @ x_FMN * mask_FN[:, None])
    sums_SFMM = whitened_SFMN @ adjoint(whitened_SFMN)
    counts_SF = _in_stretches(np.square(mask_FN)[:, None]).sum(axis=(2, 3))
    if pooling_SS is None:
        pooling_SS = _likeness(sums_SFMM) ** _SELECTIVITY + _FROM_ANYWHERE
    speech_SFMM = np.tensordot(pooling_SS, sums_SFMM, 1) / (pooling_SS @ counts_SF + 1e-3)[..., None, None]
    speech_SFMM -= identity  # The mask lets this much noise through with the speech.
    filter_SFMM = wiener_filters(speech_SFMM, root_FMM, whitening_FMM)
    # A channel far cleaner than the others has little to gain from them, and would only get the filter's errors.
    removed_SFM = 1 - power_of(filter_SFMM @ root_FMM).sum(axis=-1) / (power_of(root_FMM).sum(axis=-1) + TINY)
    return identity + np.clip(removed_SFM / _WORTHWHILE, 0, 1)[..., None] * (filter_SFMM - identity), pooling_SS


def _noise_root(x_FMN: np.ndarray, doubt_FN: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the noise's covariance.

    Loud frames count for less: in faint noise, a few frames of speech that the mask has missed would outweigh it.
    """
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
    """How alike the directions are that the speech of each two stretches comes from, from 0 to 1."""
    size, traces_SF = sums_SFMM.shape[-1], np.einsum("sfmm->sf", sums_SFMM).real[..., None, None]
    directions_SFMM = (sums_SFMM - traces_SF / size * np.eye(size, dtype=np.float32)) / (traces_SF + _STRETCH * size)
    rows, strengths_SF = directions_SFMM.reshape(len(sums_SFMM), -1), np.linalg.norm(directions_SFMM, axis=(2, 3))
    likeness_SS = (rows @ adjoint(rows)).real / (strengths_SF @ strengths_SF.T + 1e-9)
    # Noise and reverberation blur every direction, so it is measured against the likest other stretch.
    likest_S = np.max(likeness_SS * ~np.eye(len(rows), dtype=bool), axis=1, keepdims=True)
    return np.clip(likeness_SS / np.maximum(likest_S, 0.2), 0, 1)


def _in_stretches(x_FMN: np.ndarray) -> np.ndarray:
    padded = np.pad(x_FMN, [(0, 0), (0, 0), (0, -x_FMN.shape[2] % _STRETCH)])
    return padded.reshape(*x_FMN.shape[:2], -1, _STRETCH).transpose(2, 0, 1, 3)


def _in_frames(x_SFMN: np.ndarray) -> np.ndarray:
    return x_SFMN.transpose(1, 2, 0, 3).reshape(*x_SFMN.shape[1:3], -1)
