"""The whole algorithm, on one block of about 12 s. X holds the recording's spectra, and Y those that are filtered."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from keras_rvae.pipeline import microphones, reverberation, tones
from keras_rvae.pipeline.make_up import made_up, with_consonants
from keras_rvae.pipeline.method import Method
from keras_rvae.pipeline.networks import Guess, guided, refined
from keras_rvae.signal.masks import audible, gain

if TYPE_CHECKING:
    from keras_rvae.rvae.refinement import Run

_FEWEST_FRAMES = 40  # No filter can be fitted to fewer.
_WORTH_A_SECOND_LOOK = 0.1  # If hum causes less of the mask's error than this, the first mask stays.


class Diagnosis(NamedTuple):
    hum: float = 0.0  # the share of the mask's error that is due to steady tones
    reverberation: float = 0.0  # how much of its prediction is to be subtracted
    has_microphones: bool = False  # the channels can help each other

    @property
    def needs_a_second_look(self) -> bool:
        return self.hum > _WORTH_A_SECOND_LOOK or self.reverberation > 0 or self.has_microphones


def enhance_block(X: np.ndarray, method: Method) -> tuple[np.ndarray, list["Run"]]:
    """The speech in joint channels, and what each run of EM gave."""
    if method.guide is None:
        return refined(X, None, method)  # This is the paper's method.
    speech, late = guided(X, method, is_final=method.em is None)
    runs = []
    for scene in microphones.scenes(speech):
        speech[scene], its_runs = _enhance_scene(X[scene], Guess(speech[scene], late[scene]), method)
        runs += its_runs
    return with_consonants(speech, X), runs


def _enhance_scene(X: np.ndarray, first: Guess, method: Method) -> tuple[np.ndarray, list["Run"]]:
    """The channels hear the same voices. Linear filters take out what a mask cannot."""
    found = _diagnose(X, first, method)
    if not found.needs_a_second_look:
        Y = tones.subtracted(X, first.speech) if found.hum else X
        speech, runs = refined(Y, first.speech - gain(first.speech, X) * (X - Y) if found.hum else first.speech, method)
        return made_up(speech, Y), runs
    # The filters are weighted by the speech's variance, which a brief EM sharpens.
    estimate, runs = refined(X, first.speech, method, briefly=True)
    Y = tones.subtracted(X, estimate) if found.hum else X
    Y = reverberation.subtracted(Y, estimate, found.reverberation) if found.reverberation else Y
    Y, put_in_place = microphones.filtered(Y, X, estimate) if found.has_microphones else (Y, np.asarray)
    return made_up(put_in_place(guided(Y, method, is_final=True).speech), Y), runs


def _diagnose(X: np.ndarray, first: Guess, method: Method) -> Diagnosis:
    if audible(X).any(axis=0).sum() < _FEWEST_FRAMES:
        return Diagnosis()
    amount = method.dereverb * reverberation.amount(X, first)
    return Diagnosis(tones.error_share(X, first.speech), amount, microphones.differ(X))
