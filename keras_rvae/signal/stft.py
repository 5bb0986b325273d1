"""The paper's short-time Fourier transform: a 64 ms sine window with 75% overlap at 16 kHz."""

import functools

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

RATE = 16_000
WINDOW_LENGTH = 1024
HOP = 256
N_BINS = WINDOW_LENGTH // 2 + 1
_FADE_HOPS = 1 / 8  # 2 ms, with which the short window opens, so that no frame clicks

MEL_LIKE = np.log1p(np.arange(N_BINS) / 16) / np.log1p(32)
"""Each bin's place, from 0 to 1, on an axis along which spectra are smooth."""


def hop_at(rate: int) -> int:
    """The hop that lasts 16 ms at `rate`."""
    return round(HOP * rate / RATE)


def frames_in(seconds: float) -> int:
    return round(seconds * RATE / HOP)


@functools.lru_cache(maxsize=64)
def sine_window(length: int, dtype: np.dtype) -> np.ndarray:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length).astype(dtype)


@functools.lru_cache(maxsize=64)
def synthesis_window(hop: int, length: int) -> np.ndarray:
    """Inverts the sine window from only the last `length` samples of each frame, which shortens a stream's delay.

    It stays close to the least-squares one, the sine itself: a mask is most right in the middle of its frame.
    """
    window = analysis = sine_window(4 * hop, np.dtype(float))
    if unused := 4 * hop - length:
        fade = np.clip((np.arange(4 * hop) + 0.5 - unused) / (_FADE_HOPS * hop), 0, 1)
        window = analysis * np.sin(np.pi / 2 * fade) ** 2
    return window / np.tile((window * analysis).reshape(4, hop).sum(axis=0), 4)


def frame_spectra(signal: np.ndarray, hop: int = HOP) -> np.ndarray:
    """The spectra, (..., frames, bins), of the whole windows of four hops that fit in `signal`."""
    frames = sliding_window_view(signal, 4 * hop, axis=-1)[..., ::hop, :]
    return scipy.fft.rfft(frames * sine_window(4 * hop, signal.dtype))


def power_of(spectra: np.ndarray) -> np.ndarray:
    """The squared magnitude, without the square root that `abs` would take."""
    return np.square(spectra.real) + np.square(spectra.imag)


def analyze(signal: np.ndarray, hop: int = HOP) -> np.ndarray:
    """Spectra (..., frames, bins), with frame n centred on sample n * hop."""
    margins = [(0, 0)] * (signal.ndim - 1) + [(2 * hop, 2 * hop + -signal.shape[-1] % hop)]
    return frame_spectra(np.pad(signal, margins), hop)


def overlap_add(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum of the frames, (..., frames + 3, hop), and the weight that it has."""
    frames = scipy.fft.irfft(spectra)
    *leading, n_frames, size = frames.shape
    hop, window = size // 4, synthesis_window(size // 4, size)
    frames *= window
    weights = window * sine_window(size, window.dtype)
    signal = np.zeros((*leading, n_frames + 3, hop), frames.dtype)
    weight = np.zeros((n_frames + 3, hop), frames.dtype)
    for quarter in range(4):
        part = slice(quarter * hop, (quarter + 1) * hop)
        signal[..., quarter : quarter + n_frames, :] += frames[..., part]
        weight[quarter : quarter + n_frames] += weights[part]
    return signal, weight


def synthesize(spectra: np.ndarray, length: int) -> np.ndarray:
    """The least-squares inverse of `analyze`, cut or padded with zeros to `length` samples."""
    signal, weight = overlap_add(spectra)
    *leading, _, hop = signal.shape
    signal = (signal / weight).reshape(*leading, -1)[..., 2 * hop : 2 * hop + length]
    return np.pad(signal, [(0, 0)] * len(leading) + [(0, length - signal.shape[-1])])


def stft(x: ArrayLike) -> np.ndarray:
    """The STFT of a 16 kHz waveform.

    Parameters
    ----------
    x : array of shape (..., samples)

    Returns
    -------
    complex array of shape (..., 513, 1 + ceil(samples / 256))
        complex64 for float32 input, complex128 otherwise.
    """
    x = np.asarray(x)
    if x.dtype.kind not in "fiu" or x.ndim == 0 or x.size == 0:
        raise ValueError(f"stft takes a real waveform of at least one sample, got {x.dtype} of shape {x.shape}")
    if not np.isfinite(x).all():
        raise ValueError("the waveform contains NaN or infinity")
    return analyze(x if x.dtype == np.float32 else x.astype(np.float64)).swapaxes(-1, -2)


def istft(X: ArrayLike, length: int | None = None) -> np.ndarray:
    """The inverse of `stft`.

    Parameters
    ----------
    X : complex array of shape (..., 513, frames)
    length : int, optional
        The waveform's length. By default 256 * (frames - 1): the original, and up to 255 zeros.
    """
    X = np.asarray(X)
    if X.dtype.kind != "c" or X.ndim < 2 or X.shape[-2] != N_BINS or X.size == 0:
        raise ValueError(f"istft takes a complex STFT of shape ({N_BINS}, frames), got {X.dtype} of shape {X.shape}")
    if length is not None and length < 0:
        raise ValueError(f"length must not be negative, got {length}")
    return synthesize(X.swapaxes(-1, -2), HOP * (X.shape[-1] - 1) if length is None else length)
