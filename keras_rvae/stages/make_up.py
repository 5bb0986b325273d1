"""Raise a voice that loud noise has made the masks lower. The channels of a scene share the gain."""

import scipy.ndimage

from keras_rvae.signal.chain import Estimate, gain
from keras_rvae.signal.level import unit_of
from keras_rvae.signal.make_up import VOICE_BINS, make_up_gain, power_sums
from keras_rvae.signal.stft import power_of

_SPREAD_FRAMES = 90  # slower than the words, or they would pump


def make_up(scene: Estimate) -> None:
    assert scene.speech is not None
    speech, mixture = scene.speech[: VOICE_BINS.stop].T, scene.mixture[: VOICE_BINS.stop].T
    sums = power_sums(power_of(mixture / unit_of(mixture)), gain(speech, mixture)).sum(axis=1)
    scene.speech *= make_up_gain(scipy.ndimage.gaussian_filter1d(sums, _SPREAD_FRAMES, axis=0, mode="constant"))[:, 0]
