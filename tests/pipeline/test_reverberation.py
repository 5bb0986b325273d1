"""A talker in an echoing room. The voice is the direct sound with the first 50 ms of its echo."""

import functools

import numpy as np
import pytest
import soxr

from keras_rvae import RVAEEnhancer
from keras_rvae.pipeline import reverberation
from tests import voices
from tests.helpers import DATA, RATE, noisy_copy, projection, sdr, streamed
from tests.rooms import early, heard, response, scene, talk

PRESETS = pytest.mark.parametrize("preset", [RVAEEnhancer, RVAEEnhancer.instant])
instant = functools.partial(RVAEEnhancer.instant, "librispeech")


def in_a_room(seconds, speech):
    room = response(0, 1, seconds)
    return heard(speech, early(room))[:, 0], heard(speech, room)[:, 0]


@PRESETS
@pytest.mark.parametrize("seconds", [0.5, 0.9])
def test_the_late_echo_goes_and_prediction_adds_to_the_mask(monkeypatch, preset, seconds):
    voice, x = in_a_room(seconds, talk())
    x, enhancer = noisy_copy(x, 25), preset(weights="librispeech")
    predicted = sdr(voice, enhancer.transform(x))
    monkeypatch.setattr(reverberation, "amount", lambda *_: np.zeros(0))
    assert predicted > sdr(voice, enhancer.transform(x)) + 1 > sdr(voice, x) + 3


@PRESETS
@pytest.mark.parametrize("seconds", [0.3, 0.9])
def test_at_0_the_room_stays(preset, seconds):
    x = in_a_room(seconds, talk())[1]
    assert sdr(x, preset(weights="librispeech", dereverb=0).transform(x)) > 22


@pytest.mark.parametrize("seconds", [0.5, 0.9])
def test_live_the_late_echo_goes_and_at_0_it_stays(seconds):
    voice, x = in_a_room(seconds, talk())
    assert sdr(voice, streamed(x)) > sdr(voice, x) + 1.5
    assert sdr(x, streamed(x, dereverb=0)) > 22


def test_the_more_is_asked_for_the_more_goes():
    voice, x = in_a_room(0.9, talk("0890"))
    scores = [sdr(voice, instant(dereverb=amount).transform(x)) for amount in (0, 0.3, 0.6, 1)]
    assert min(np.diff(scores)) > 0.3


@pytest.mark.parametrize("rate", [8000, 44_100])
def test_at_other_rates_too(rate):
    voice, x = (soxr.resample(part, RATE, rate) for part in in_a_room(0.9, talk("0890")))
    assert sdr(voice, instant().transform(x, sample_rate=rate)) > sdr(voice, x) + 3


def test_a_long_recording_has_no_seam():
    """It repeats every 3 s, so every cut between two blocks can be held against the same place with none."""
    voice, x = (np.tile(part[RATE : 4 * RATE], (13, 1)) for part in scene([talk()], 2, 0.6, 15))
    errors = np.square(instant(channels="joint").transform(x) - voice).reshape(13, 6, -1).mean(axis=2)[1:-1]
    assert 10 * np.log10(errors / np.median(errors, axis=0)).max() < 2


def test_the_objective_spans_channels_whose_em_differs_in_length():
    dry = noisy_copy(talk("0880"), 25)
    parts = RVAEEnhancer(weights="librispeech").separate(np.stack([dry, in_a_room(0.9, dry)[1]]))
    assert (parts.objective.shape, parts.objective[9] < parts.objective[0]) == ((10,), True)


@pytest.mark.parametrize("options", [{}, {"guide": False}, {"weights": DATA / "format-1.rvae"}])
def test_n_iter_runs_that_many_in_a_room_and_with_a_weak_prior_too(options):
    enhancer = RVAEEnhancer(**{"weights": "librispeech", "n_iter": 7} | options)
    assert enhancer.separate(in_a_room(0.9, talk("0880"))[1]).objective.shape == (7,)


@pytest.mark.parametrize("order", [1, -1])
def test_a_dry_host_loses_nothing_to_a_guest_in_a_room(order):
    host, guest = talk("0920"), in_a_room(0.9, talk("0890"))[1]
    x = noisy_copy(np.concatenate([guest * host.std() / guest.std(), host][::order]), 60)
    own = slice(len(guest) + RATE // 2, None) if order == 1 else slice(len(host) - RATE // 2)
    assert sdr(x[own], instant().transform(x)[own]) > min(30, sdr(x[own], instant().transform(x[own])) - 3)


def test_a_dry_channel_loses_nothing_to_the_room_in_the_other():
    room = in_a_room(0.9, voice := talk())[1]
    x = np.stack([noisy_copy(voice, 55), noisy_copy(room * voice.std() / room.std(), 55, 1)])
    beside, alone = instant(channels="joint").transform(x)[0], instant().transform(x[0])
    assert sdr(voice, beside) > min(35, sdr(voice, alone) - 3)


def test_a_muted_channel_comes_out_no_louder():
    x = scene([talk()], 2, 0.9, 40)[1]
    x[4 * RATE :, 1] = np.random.default_rng(0).normal(0, 3e-5, len(x) - 4 * RATE)
    assert instant(channels="joint").transform(x)[round(4.2 * RATE) :, 1].std() < 3e-5


@pytest.mark.parametrize(
    ("seconds", "path", "rate"), [(0.12, [0.5], RATE), (0.4, [0.3, 0.2, -0.1], RATE), (0.25, [-0.4], 44_100)]
)
def test_one_late_copy_of_the_voice_goes(seconds, path, rate):
    voice = soxr.resample(talk(), RATE, rate)
    late = np.convolve(np.pad(voice, (round(seconds * rate), 0)), path)[: len(voice)]
    result = instant(sample_rate=rate).transform(noisy_copy(voice + late, 30))
    kept, left = np.linalg.lstsq(np.c_[voice, late], result, rcond=None)[0]
    assert (kept > 0.9, abs(left) < 10 ** (-10 / 20)) == (True, True)


@pytest.mark.parametrize(("hertz", "depth"), [(120, 0.05), (200, 0.03), (260, 0.05), (440, 0.04), (600, 0.04)])
def test_a_note_with_a_regular_vibrato_is_no_late_copy_of_itself(hertz, depth):
    note = np.pad(voices.held_note(hertz, depth=depth), RATE)
    result = instant().separate(noisy_copy(note, 30))
    assert projection(note, result.speech) > -0.3
    assert not result.findings["reverberation"]
