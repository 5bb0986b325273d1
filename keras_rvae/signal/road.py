"""The one road of a signal: offset removal, STFT, mask, inverse STFT, all as streams.

Nothing is resampled. At any rate the window lasts 64 ms, so the first 513 bins are the
frequencies that the prior knows, and the length and the band above 8 kHz are kept as they are.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from keras_rvae.signal.framing import Analyzer, Synthesizer
from keras_rvae.signal.offset import without_offset
from keras_rvae.signal.stft import hop_at
from keras_rvae.signal.streams import Tap, fork, rechunk

SpectralFilter = Callable[[Iterable[np.ndarray]], Iterator[np.ndarray]]

_CHUNK_HOPS = 128


def filter_channels(
    chunks: Iterable[np.ndarray], channels: int, rate: int, mask: SpectralFilter
) -> Iterator[np.ndarray]:
    """`filter_waveform` on each channel of a stream shaped (channels, samples)."""

    def channel(stream: Iterable[np.ndarray], index: int) -> Iterator[np.ndarray]:
        return filter_waveform((chunk[index] for chunk in stream), rate, mask)

    outputs = [channel(stream, index) for index, stream in enumerate(fork(chunks, channels))]
    return (np.stack(parts) for parts in zip(*outputs, strict=True))


def filter_waveform(chunks: Iterable[np.ndarray], rate: int, mask: SpectralFilter) -> Iterator[np.ndarray]:
    """A mono stream through `mask`: as many samples out as in, with no delay."""
    hop = hop_at(rate)
    ahead, behind = fork(without_offset(rechunk(chunks, _CHUNK_HOPS * hop), hop))
    filtered = Tap(_synthesized(mask(_analyzed((samples for samples, _ in ahead), hop)), hop))
    for _, live in behind:
        yield np.where(live, filtered.take_exactly(len(live)), 0.0)


def limit_attenuation(original: np.ndarray, filtered: np.ndarray, decibels: float | None) -> np.ndarray:
    """Mix the original back in, which lifts a mask m to floor + (1 - floor) m."""
    if decibels is None:
        return filtered
    floor = 10 ** (-decibels / 20)
    return floor * original + (1 - floor) * filtered


def _analyzed(chunks: Iterable[np.ndarray], hop: int) -> Iterator[np.ndarray]:
    analyzer = Analyzer(hop)
    yield from (spectra for spectra in map(analyzer.push, chunks) if spectra.size)
    yield analyzer.end()


def _synthesized(spectra: Iterable[np.ndarray], hop: int) -> Iterator[np.ndarray]:
    synthesizer = Synthesizer(hop)
    yield from map(synthesizer.push, spectra)
    yield synthesizer.end()
