"""Joint channels. Recordings are (samples, channels)."""

import io

import numpy as np
import pytest
import soundfile as sf

from keras_rvae import RVAEEnhancer, stft
from tests.helpers import RATE, above, noisy_copy, sdr, streamed
from tests.rooms import scene, talk
from tests.voices import child

JOINT, SEPARATE = (RVAEEnhancer.instant("librispeech", channels=mode) for mode in ("joint", "separate"))
FIRST = talk("0890")
SECOND = np.resize(child(talk("0880", "0930")), len(FIRST))
TIME = np.arange(len(FIRST)) / RATE
TURN = np.clip(20 * np.sin(2 * np.pi * TIME / 3.6), 0, 1)


def in_noise(speech, snr_db=5, sizes=1):
    noise = np.stack([noisy_copy(FIRST, snr_db, seed) - FIRST for seed in range(speech.shape[1])], axis=1)
    return speech, speech + noise * sizes


def panned(*pairs):
    return sum(voice[:, None] * gains for voice, gains in pairs)


def wander_db(speech, enhanced):
    """Of left against right, in 95% of the loud frames."""
    true, found = (np.square(x[: len(x) // 512 * 512]).reshape(-1, 512, 2).sum(axis=1) for x in (speech, enhanced))
    loud = true.sum(axis=1) > np.quantile(true.sum(axis=1), 0.7)
    return np.quantile(np.abs(np.diff(10 * np.log10(found[loud] / true[loud]))), 0.95)


SCENES = {
    "call": lambda: in_noise(np.c_[FIRST, SECOND * (1 - TURN)], 10),
    "bleed": lambda: in_noise(panned((FIRST * TURN, [1, 0.1]), (SECOND * (1 - TURN), [0.1, 1])), 10),
    "both at once": lambda: in_noise(panned((FIRST, [1, 0.3]), (SECOND, [0.3, 1])), 20),
    "turns in a room": lambda: scene([FIRST * TURN, SECOND * (1 - TURN)], 2, 0.25, 10),
    "moving": lambda: in_noise(FIRST[:, None] * np.c_[1 - TIME / 8, 0.3 + TIME / 8]),
    "twins": lambda: tuple(x[:, [0, 0]] for x in in_noise(FIRST[:, None])),
    "dead": lambda: in_noise(panned((FIRST, [1, 0])), sizes=[1, 0]),
    "inverted": lambda: in_noise(panned((FIRST, [1, -1]))),
    "one is clean": lambda: in_noise(panned((FIRST, [1, 1])), sizes=[0.03, 2]),
    "film": lambda: in_noise(panned((FIRST, [0.1, 0.1, 1, 0, 0, 0])), sizes=[1, 1, 0.5, 0, 1, 1]),
    "one second": lambda: tuple(x[RATE : 2 * RATE] for x in scene([FIRST], 2, 0.4, 10)),
}


@pytest.mark.parametrize("name", SCENES)
def test_joint_is_never_much_worse_than_separate(name):
    speech, x = SCENES[name]()
    joint, separate = JOINT.transform(x), SEPARATE.transform(x)
    for channel in np.flatnonzero(speech.std(axis=0) > 0.3 * speech.std(axis=0).max()):
        assert sdr(speech[:, channel], joint[:, channel]) > sdr(speech[:, channel], separate[:, channel]) - 0.5
    assert not joint[:, ~x.any(axis=0)].any()


@pytest.mark.parametrize("name", ["call", "bleed", "one is clean", "dead"])
def test_live_too(name):
    speech, x = SCENES[name]()
    joint, separate = (streamed(x, channels=mode) for mode in ("joint", "separate"))
    for channel in np.flatnonzero(speech.any(axis=0)):
        assert sdr(speech[:, channel], joint[:, channel]) > sdr(speech[:, channel], separate[:, channel]) - 0.5


@pytest.mark.parametrize("preset", [RVAEEnhancer, RVAEEnhancer.instant])
def test_four_microphones_do_better_than_one(preset):
    speech, x = scene([talk()], 4, 0.3, 0)
    enhancer = preset(weights="librispeech", channels="joint")
    assert sdr(speech[:, 0], enhancer.transform(x)[:, 0]) > sdr(speech[:, 0], enhancer.transform(x[:, 0])) + 1.5


def test_each_voice_stays_in_its_place(enhance):
    speech, x = in_noise(panned((FIRST * TURN, [1, 0.5]), (SECOND * (1 - TURN), [0.5, 1])))
    assert wander_db(speech, enhance(x, channels="joint")) < 1


def test_live_a_voice_stays_in_its_place_when_one_side_is_under_the_noise():
    speech, x = in_noise(panned((FIRST, [1, 0.25])))
    assert wander_db(speech, streamed(x, channels="joint")) < 3


def test_its_consonants_stay_there_too():
    speech, x = in_noise(panned((FIRST, [1, 0.7])))
    results = JOINT.transform(x), *(streamed(x, channels=mode) for mode in ("joint", "separate"))
    offline, joint, separate = (wander_db(above(4000, speech), above(4000, y)) for y in results)
    assert offline < 1
    assert joint < min(4, separate / 2)  # the noise that is left lies in the middle


def test_a_file_or_a_record_is_joint_and_an_array_is_not(tmp_path, cli):
    x, auto = SCENES["inverted"]()[1][: 2 * RATE], RVAEEnhancer.instant("librispeech")
    sf.write(tmp_path / "in.wav", x, RATE, "DOUBLE")
    joint, separate = JOINT.transform(x), SEPARATE.transform(x)
    assert np.abs(joint - separate).max() > 1e-3
    np.testing.assert_array_equal(auto.transform(x), separate)
    for item in (io.BytesIO((tmp_path / "in.wav").read_bytes()), {"array": x, "sampling_rate": RATE}):
        np.testing.assert_array_equal(auto.transform(item), joint)
    for flags, expected in (
        (["--preset", "instant"], joint),
        (["--preset", "instant", "--channels", "separate"], separate),
        (["--live"], streamed(x, channels="joint")),
    ):
        assert cli("enhance", tmp_path / "in.wav", "-o", tmp_path / "out.wav", "--force", *flags)[0] == 0
        np.testing.assert_allclose(sf.read(tmp_path / "out.wav")[0], expected, atol=1e-5)


def test_a_batch_of_scenes_and_their_stfts_and_masks():
    x = SCENES["inverted"]()[1][: 2 * RATE].T
    parts = JOINT.separate(np.stack([x, x[::-1] / 2]))
    np.testing.assert_allclose(parts.speech[0], JOINT.transform(x), atol=1e-6)
    assert parts.mask.shape == (2, 2, 513, 126)
    assert np.abs(JOINT.separate(stft(x)).mask - parts.mask[0]).mean() < 0.02


def test_past_eight_channels_each_is_alone_and_a_warning_says_so():
    x = in_noise(panned((FIRST, np.ones(9))))[1][RATE : 2 * RATE].T
    with pytest.warns(UserWarning, match="at most 8 channels"):
        np.testing.assert_array_equal(JOINT.transform(x), SEPARATE.transform(x))
