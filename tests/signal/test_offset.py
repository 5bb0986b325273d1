import numpy as np

from keras_rvae.signal.offset import without_offset
from keras_rvae.signal.stft import frame_spectra, sine_window
from tests.helpers import RATE, decibels


def centred(samples):
    offset, frames, window = 0, [], sine_window(1024, np.dtype(float))
    for frame in np.lib.stride_tricks.sliding_window_view(samples, 1024)[::256]:
        frame, offset, _ = without_offset(frame, offset, window)
        frames.append(np.fft.rfft(frame * window))
    return np.array(frames)


def test_a_running_offset_takes_out_a_constant_and_leaves_a_rumble_as_it_is():
    rumble = np.sin(2 * np.pi * 12 / RATE * np.arange(4 * RATE))
    expected = frame_spectra(rumble)[150:]
    assert decibels(centred(rumble + 3)[150:] - expected, expected) < -25


def test_a_leap_in_the_offset_is_followed_within_a_frame(noisy):
    leaping = noisy + 1000 * (np.arange(len(noisy)) >= 100 * 256)
    assert np.abs(centred(leaping)[100:]).max() < 5 * np.abs(frame_spectra(noisy)).max()
