"""Voices that must stay, and noises that must go, with the default settings."""

import numpy as np
import pytest
import scipy.signal

from keras_rvae import RVAEEnhancer
from keras_rvae.pipeline import block
from tests import voices
from tests.helpers import RATE, decibels, noisy_copy, sdr
from tests.rooms import talk


@pytest.fixture(params=[RVAEEnhancer, RVAEEnhancer.fast, RVAEEnhancer.instant], ids=["default", "fast", "instant"])
def enhancer(request):
    return request.param(weights="librispeech")


def test_clean_voices_of_every_kind_are_kept(enhancer, dry):
    assert sdr(dry, enhancer.transform(dry)) > 25
    others = {
        "low note": voices.held_note(140),
        "high note": voices.held_note(440),
        "melody": voices.melody(),
        "laugh": voices.laugh(),
        "whisper": voices.whisper(dry),
        "child": voices.child(dry),
    }
    kept = {name: sdr(voice, enhancer.transform(voice)) for name, voice in others.items()}
    assert min(kept.values()) > 15, kept


@pytest.mark.parametrize("seconds", [0.21, 0.3, 0.5])
def test_short_clean_clips_are_kept(enhancer, dry, seconds):
    clips = [dry[at : at + round(seconds * RATE)] for at in range(6000, 40_000, 6000)]
    assert min(map(sdr, clips, enhancer.transform(clips))) > 18


@pytest.mark.parametrize("size", [320, 1024])
def test_chunks_keep_the_speech_and_one_warning_points_to_live(enhancer, dry, size):
    with pytest.warns(UserWarning, match="LiveEnhancer") as caught:
        joined = np.concatenate([enhancer.transform(dry[at : at + size]) for at in range(0, len(dry), size)])
    assert (len(caught), sdr(dry, joined) > 25) == (1, True)


def test_key_clicks_are_removed(enhancer, dry):
    clicks = voices.key_clicks(len(dry))
    noisy = dry + clicks * dry.std() / clicks.std() * 10**-0.5
    assert sdr(dry, enhancer.transform(noisy)) > sdr(dry, noisy) + 6


def test_noise_alone_stays_down_from_block_to_block(enhancer):
    time = np.arange(14 * RATE) / RATE
    noise = noisy_copy(np.ones(len(time)) * np.sin(time), -60) * (1.3 + np.sin(2 * np.pi * 0.7 * time))
    seconds = zip(enhancer.transform(noise).reshape(14, -1), noise.reshape(14, -1), strict=True)
    assert max(decibels(*pair) for pair in seconds) < -15


def test_a_radios_band_gains_about_as_much_as_the_full_band(enhancer, dry):
    radio = scipy.signal.butter(8, (300, 3000), "band", fs=RATE, output="sos")
    speech, noise = (scipy.signal.sosfilt(radio, part) for part in (dry, noisy_copy(dry) - dry))
    narrow = sdr(speech, enhancer.transform(speech + noise * speech.std() / noise.std()))
    assert narrow > sdr(dry, enhancer.transform(noisy_copy(dry))) - 3


@pytest.mark.parametrize(("snr_db", "vibrato"), [(5, 0.015), (20, 0), (30, 0.015)])
def test_dry_recordings_without_a_tone_lose_nothing_to_the_linear_stages(monkeypatch, snr_db, vibrato):
    note = np.pad(voices.held_note(233, depth=vibrato), RATE)
    sounds, instant = [note, voices.melody(), voices.laugh(), talk()], RVAEEnhancer.instant("librispeech")
    with_the_stages = instant.transform(noisy := [noisy_copy(sound, snr_db) for sound in sounds])
    monkeypatch.setattr(block, "_diagnose", lambda *_: block.Diagnosis())
    for sound, first, second in zip(sounds, with_the_stages, instant.transform(noisy), strict=True):
        assert decibels(first - sound, second - sound) < 0.1
