"""Sound under the range of hearing, as from draughts and traffic."""

import numpy as np
import pytest
import scipy.signal

from tests.helpers import RATE, noisy_copy, sdr
from tests.rooms import talk


@pytest.mark.parametrize("corner", [3, 10, 25])
@pytest.mark.parametrize("level_db", [-6, 6])
def test_it_goes_from_a_recording_that_sounds_clean(enhance, corner, level_db):
    speech = talk()
    white = np.random.default_rng(corner).standard_normal(RATE + len(speech))
    rumble = scipy.signal.sosfilt(scipy.signal.butter(3, corner, fs=RATE, output="sos"), white)[RATE:]
    rumble *= speech.std() / rumble.std() * 10 ** (level_db / 20)
    assert sdr(speech, enhance(noisy_copy(speech, 35) + rumble)) > 22
