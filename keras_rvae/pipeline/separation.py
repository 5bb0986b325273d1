"""What `RVAEEnhancer.separate` returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from keras_rvae.media.inputs import as_signal
from keras_rvae.media.stream import StrPath


@dataclass(frozen=True, eq=False)
class Separation:
    """A recording split in two.

    Attributes
    ----------
    speech, noise : arrays in the shape and dtype of the input
        They add up to the input, so the noise holds the reverberation too.
    mask : array of shape (..., 513, frames)
        Each channel's gain in magnitude up to 8 kHz, cut at 1. For an STFT it has the input's shape.
    objective : array of shape (iterations,)
        The negative free energy per frame after each iteration, averaged over blocks and channels. Lower is better.
        It is empty if no EM ran.
    sample_rate : int
    findings : dict
        What the recording holds and what was done to it, as plain values that JSON can hold.
    settings : dict
        The parameters that it was made with.
    """

    speech: np.ndarray
    noise: np.ndarray
    mask: np.ndarray
    objective: np.ndarray
    sample_rate: int
    findings: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)

    def to_html(self, path: StrPath) -> None:
        """Write one page, which needs no network, to listen to the input, the speech and what was removed."""
        from keras_rvae.report.pages import write_page

        write_page(path, self._page(Path(path).stem))

    def _repr_html_(self) -> str:
        from keras_rvae.report.pages import framed

        return framed(self._page("Separation"))

    def _page(self, title: str) -> str:
        from keras_rvae.pipeline.listening import excerpt_of_parts
        from keras_rvae.report.pages import listening_page

        speech, noise = (as_signal(part, self.sample_rate) for part in (self.speech, self.noise))
        return listening_page(title, excerpt_of_parts(speech, noise), self.findings, self.settings)
