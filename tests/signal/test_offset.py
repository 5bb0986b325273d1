import numpy as np

from keras_rvae.signal.offset import RunningOffset
from keras_rvae.signal.stft import frame_spectra
from tests.helpers import RATE, decibels


def test_a_running_offset_takes_out_a_constant_and_leaves_a_rumble_as_it_is():
    rumble = np.sin(2 * np.pi * 12 / RATE * np.arange(4 * RATE))
    centred, expected = RunningOffset(1)(frame_spectra(rumble + 3).T[:, None])[:, 0], frame_spectra(rumble).T
    assert decibels((centred - expected)[:, 150:], expected[:, 150:]) < -25


def test_a_leap_in_the_offset_is_followed_within_a_frame(noisy):
    leaping = noisy + 1000 * (np.arange(len(noisy)) >= 100 * 256)
    assert (
        np.abs(RunningOffset(1)(frame_spectra(leaping).T[:, None])[..., 100:]).max()
        < 5 * np.abs(frame_spectra(noisy)).max()
    )
