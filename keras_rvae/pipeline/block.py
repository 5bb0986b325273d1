"""The whole algorithm, on one block of about 12 s. X holds the recording's spectra, and Y those that are filtered."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from keras_rvae.pipeline import microphones, repeats, reverberation, tones
from keras_rvae.pipeline.make_up import made_up, no_louder, with_consonants
from keras_rvae.pipeline.method import Method
from keras_rvae.pipeline.networks import Guess, guided, refined
from keras_rvae.signal.masks import audible, gain

if TYPE_CHECKING:
    from keras_rvae.rvae.refinement import Run

_FEWEST_FRAMES = 40  # No filter can be fitted to fewer.
_WORTH_A_SECOND_LOOK = 0.1  # If hum causes less of the mask's error than this, the first mask stays.


class Diagnosis(NamedTuple):
    hum: float = 0.0  # the share of the mask's error that is due to steady tones
    repeats: np.ndarray = np.zeros(0)  # each channel's delay of a late copy, or 0
    reverberation: np.ndarray = np.zeros(0)  # (channels, frames): how much of its prediction is to be subtracted
    has_microphones: bool = False  # The channels can help each other.

    @property
    def needs_a_second_look(self) -> bool:
        return bool(
            self.hum > _WORTH_A_SECOND_LOOK or self.repeats.any() or self.reverberation.any() or self.has_microphones
        )


@dataclass
class Work:
    """What was done to a block."""

    runs: list["Run"] = field(default_factory=list)
    hum_hz: list[float] = field(default_factory=list)
    reverberation: bool = False

    def __add__(self, other: "Work") -> "Work":
        return Work(self.runs + other.runs, self.hum_hz + other.hum_hz, self.reverberation or other.reverberation)


def enhance_block(X: np.ndarray, method: Method) -> tuple[np.ndarray, Work]:
    """The speech in joint channels."""
    if method.guide is None:
        speech, runs = refined(X, None, method)  # This is the paper's method.
        return speech, Work(runs)
    (speech, late), work = guided(X, method, is_final=method.em is None), Work()
    for scene in microphones.scenes(speech):
        speech[scene], its_work = _enhance_scene(X[scene], Guess(speech[scene], late[scene]), method)
        work += its_work
    return with_consonants(speech, X), work


def _enhance_scene(X: np.ndarray, first: Guess, method: Method) -> tuple[np.ndarray, Work]:
    """The channels hear the same voices. Linear filters take out what a mask cannot."""
    found = _diagnose(X, first, method)
    if not found.needs_a_second_look:
        Y, hum_hz = tones.subtracted(X, first.speech) if found.hum else (X, [])
        speech, runs = refined(Y, first.speech - gain(first.speech, X) * (X - Y) if found.hum else first.speech, method)
        return made_up(no_louder(speech, X), Y), Work(runs, hum_hz)
    # The filters are weighted by the speech's variance, which a brief EM sharpens.
    estimate, runs = refined(X, first.speech, method, briefly=True)
    Y, hum_hz = tones.subtracted(X, estimate) if found.hum else (X, [])
    Y = repeats.subtracted(Y, estimate, found.repeats, method.dereverb) if found.repeats.any() else Y
    Y = reverberation.subtracted(Y, estimate, first, found.reverberation) if found.reverberation.any() else Y
    Y, put_in_place = microphones.filtered(Y, X, estimate) if found.has_microphones else (Y, np.asarray)
    speech = put_in_place(guided(Y, method, is_final=True).speech)
    return made_up(no_louder(speech, X), Y), Work(runs, hum_hz, bool(found.reverberation.any() or found.repeats.any()))


def _diagnose(X: np.ndarray, first: Guess, method: Method) -> Diagnosis:
    if audible(X).any(axis=0).sum() < _FEWEST_FRAMES:
        return Diagnosis()
    delays, amount = repeats.delays(first.speech), reverberation.amount(X, first)
    hum = tones.error_share(X, first.speech)
    return Diagnosis(hum, delays * (method.dereverb > 0), method.dereverb * amount, microphones.differ(X))
