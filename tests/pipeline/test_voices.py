"""What people really do stays, offline and live: alone, amid speech and before a pause."""

import numpy as np
import pytest
import scipy.signal

from tests import voices
from tests.helpers import RATE, decibels, noisy_copy, projection, sdr, streamed
from tests.rooms import talk

SOUNDS = {
    "low vowel": lambda: voices.held_note(115, 2, depth=0.003),
    "high vowel": lambda: voices.held_note(230, 1, depth=0.003),
    "high voice": lambda: scipy.signal.resample_poly(talk("0880"), 4, 9),
    "scream": voices.scream,
    "laugh": voices.laugh,
    "people laughing": lambda: sum(
        np.resize(scipy.signal.resample_poly(voices.laugh(), n, 10), 2 * RATE) for n in (7, 9, 12)
    ),
    "whisper": lambda: voices.whisper(talk("0880")),
}


@pytest.mark.parametrize("name", SOUNDS)
@pytest.mark.parametrize("level_db", [-8, 0, 8])
def test_a_voice_amid_speech_and_before_a_pause_is_kept(enhance, name, level_db):
    before, sound = talk("0930"), SOUNDS[name]()
    sound *= before.std() / sound.std() * 10 ** (level_db / 20)
    most_lost_db = 2 if name == "whisper" else 6 if enhance is streamed else 3
    for after in (talk("0880"), np.zeros(RATE)):
        x = np.r_[before, sound, after]
        result = enhance(x + noisy_copy(np.resize(before, len(x)), 28) - np.resize(before, len(x)))
        assert projection(sound, result[len(before) :][: len(sound)]) > -most_lost_db


@pytest.mark.parametrize("hertz", [480, 600, 750, 900])
def test_a_soprano_as_loud_as_the_speech_is_kept(enhance, hertz):
    before, note = talk("0930"), voices.soprano(hertz)
    note *= before.std() / note.std()
    result = enhance(noisy_copy(np.r_[before, note, np.zeros(RATE)], 28))
    assert projection(note, result[len(before) :][: len(note)]) > -3


def test_people_who_talk_at_once_all_stay(enhance):
    first, second = talk("0920"), scipy.signal.resample_poly(talk("0890", "0880"), 3, 4)
    both = first + 0.7 * second[: len(first)] * first.std() / second.std()
    assert sdr(both, enhance(both)) > 25
    assert sdr(both, enhance(noisy := noisy_copy(both, 15))) > sdr(both, noisy)


@pytest.mark.parametrize("seed", range(6))
def test_live_noise_after_a_long_mute_is_removed(seed):
    rng = np.random.default_rng(seed)
    noise = scipy.signal.lfilter([1], [1, -rng.uniform(0, 0.95)], rng.standard_normal(2 * RATE))
    noise *= 0.02 / noise.std()
    result = streamed(np.r_[noisy_copy(talk("0880"), 10), rng.integers(-1, 2, 9 * RATE) / 2**15, noise])
    assert decibels(result[-len(noise) :], noise) < -15
