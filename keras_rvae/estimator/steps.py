"""Pipeline steps between waveforms and STFTs."""

from typing import Any, Self

import numpy as np
from sklearn.utils import Tags

from keras_rvae.estimator.transformer import AudioTransformer
from keras_rvae.media.inputs import as_items, as_signal, naming_the_item
from keras_rvae.signal.arrays import Spectrogram
from keras_rvae.signal.samples import to_float
from keras_rvae.signal.stft import RATE, istft, stft


class _Step(AudioTransformer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    def fit(self, X: Any = None, y: Any = None) -> Self:
        """There is nothing to learn."""
        return self

    def transform(self, X: Any) -> Any:
        """One recording in, one out; a list in, a list out."""
        items, is_list = as_items(X)
        results = []
        for index, item in enumerate(items):
            with naming_the_item(index if is_list else None):
                results.append(self._convert(item))
        return results if is_list else results[0]

    def _convert(self, item: Any) -> np.ndarray:
        raise NotImplementedError

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags


class STFT(_Step):
    """16 kHz waveforms or files to complex STFTs, (..., 513, frames), that remember their waveform's shape."""

    def _convert(self, item: Any) -> np.ndarray:
        signal = as_signal(item, RATE)
        if signal.rate != RATE:
            raise ValueError(f"STFT takes audio at {RATE} Hz, got {signal.rate} Hz: RVAEEnhancer alone takes any rate")
        samples = signal.rows if signal.rows.dtype.kind in "fc" else to_float(signal.rows)
        return Spectrogram.of(stft(samples.reshape(signal.shape)), (signal.shape[-1], signal.transposed))


class InverseSTFT(_Step):
    """Complex STFTs to waveforms: of the original shape after `STFT`, and else of 256 * (frames - 1) samples."""

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean SI-SDR, in dB, of the waveforms against the clean `y`. It gives a pipeline its score."""
        from keras_rvae.metrics import mean_si_sdr

        return mean_si_sdr(X, y, self.transform, sample_weight)

    def _convert(self, item: Any) -> np.ndarray:
        signal = as_signal(item, RATE)
        length, transposed = signal.origin or (None, False)
        waveform = istft(signal.rows.reshape(signal.shape), length)
        return waveform.T if transposed else waveform
