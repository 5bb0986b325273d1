"""Music that plays alone stays."""

import itertools

import numpy as np
import pytest
import soundfile as sf
import soxr
from hypothesis import given
from hypothesis import strategies as st

from keras_rvae import RVAEEnhancer, istft, stft
from keras_rvae.pipeline import music
from tests import sounds
from tests.helpers import RATE, decibels, noisy_copy, projection, sdr
from tests.rooms import talk

TALK = talk("0920")


def band(seconds, level_db=0):
    sound = sounds.band(seconds)
    return sound * TALK.std() / sound.std() * 10 ** (level_db / 20)


@given(st.lists(st.floats(-80, 80), min_size=1, max_size=8))
def test_the_decisions_are_the_best_of_all(logits):
    def worth(flags):
        return np.dot(flags, logits) - music._SWITCH_COST * np.count_nonzero(np.diff(flags))

    best = max(map(worth, itertools.product([0, 1], repeat=len(logits))))
    assert worth(music.most_probable(np.array(logits), None)) == pytest.approx(best)


@pytest.mark.parametrize(("seconds", "level_db", "rate"), [(4, 0, RATE), (9, -4, 44_100), (30, 6, RATE)])
def test_an_intro_an_interlude_and_an_outro_stay_and_the_noise_under_the_talk_goes(enhancer, seconds, level_db, rate):
    piece, words = (soxr.resample(part, RATE, rate) for part in (band(seconds, level_db), TALK))
    parts = [piece, noisy_copy(words, 10)] * 2 + [piece]
    separation = enhancer.separate(np.concatenate(parts), sample_rate=rate)
    results = np.split(separation.speech, edges := np.cumsum(list(map(len, parts)))[:-1])
    assert min(projection(piece, result) for result in results[::2]) > -1
    assert min(sdr(words, result) for result in results[1::2]) > 14
    found = [time for stretch in separation.findings["music"] for time in stretch.values()]
    np.testing.assert_allclose(found, [0, *(edges / rate), separation.findings["seconds"]], atol=0.7)
    assert separation.mask[:, 60:120].min() == 1


def test_a_song_stays_whole_and_so_does_its_stft_and_its_file(enhancer, tmp_path):
    song = band(40) + np.resize(np.pad(sounds.singer(), (3 * RATE, 0)), 40 * RATE) * TALK.std()
    assert decibels(enhancer.transform(song) - song + 1e-12, song) < -60
    assert sdr(song, istft(enhancer.transform(stft(song)), len(song))) > 60
    sf.write(tmp_path / "a.wav", np.c_[song, 0.5 * song] / 2, RATE)
    enhancer.enhance_file(tmp_path / "a.wav", tmp_path / "b.wav")
    np.testing.assert_array_equal(*(sf.read(tmp_path / name)[0] for name in ("a.wav", "b.wav")))


def test_music_under_speech_and_a_quiet_bed_in_a_pause_are_turned_down(enhancer):
    speech = np.r_[TALK, np.zeros(4 * RATE), TALK]
    bed = band(len(speech) / RATE, -16)[: len(speech)]
    assert decibels(enhancer.transform(speech + bed) - speech, bed) < -6
    assert sdr(TALK, enhancer.transform(TALK + band(7, -3)[: len(TALK)])) > 9


@pytest.mark.parametrize(("level_db", "stays"), [(3, True), (-10, False)])
def test_words_after_an_intro_are_a_song_unless_they_stand_well_over_the_music(enhancer, level_db, stays):
    piece = band(6 + len(TALK) / RATE, 3)[: 6 * RATE + len(TALK)]
    piece[6 * RATE :] *= 10 ** ((level_db - 3) / 20)
    x = piece + np.pad(TALK, (6 * RATE, 0))
    result, words = enhancer.transform(x), slice(7 * RATE, None)
    assert projection(piece[: 5 * RATE], result[: 5 * RATE]) > -1
    assert sdr(x[words], result[words]) > 60 if stays else sdr(TALK[RATE:], result[words]) > 14


@pytest.mark.parametrize("noise", [sounds.siren, sounds.bell, sounds.fan, sounds.rain])
def test_noise_is_not_music(enhancer, noise):
    sound = noise(8)
    assert enhancer.separate(np.r_[TALK, sound * TALK.std() / sound.std()]).findings["music"] == []


def test_it_can_be_removed_as_the_paper_and_live_do(cli, tmp_path):
    sf.write(tmp_path / "a.wav", piece := band(6), RATE)
    assert cli("enhance", tmp_path / "a.wav", "-o", tmp_path / "b.wav", "--music", "remove")[0] == 0
    assert decibels(sf.read(tmp_path / "b.wav")[0], piece) < -6
    assert RVAEEnhancer.paper().music == "remove"
    assert cli("enhance", tmp_path / "a.wav", "-o", tmp_path / "c.wav", "--music", "keep", "--live")[0] == 2
