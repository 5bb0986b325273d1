"""Joined, cut and damaged files: every sample stays at its time, and damage is never silent."""

import functools
import re
import struct

import numpy as np
import pytest
import soundfile as sf
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.media.making import BY_FFMPEG, BY_SOUNDFILE, RATE, error_db, lag, make, read, sweep

SOUND = sweep() + 0.02 * np.random.default_rng(0).standard_normal(6 * RATE)
KINDS = [*BY_SOUNDFILE, *BY_FFMPEG]


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    """For an extension, a file's bytes and its samples."""
    folder = tmp_path_factory.mktemp("intact")

    @functools.cache
    def made(kind):
        path = make(folder / f"a.{kind}", SOUND)
        return path.read_bytes(), read(path)[0]

    return made


def read_bytes(folder, content):
    (folder / "talk.bin").write_bytes(content)
    return read(folder / "talk.bin")


def holed(content, share, length):
    at = int(share * len(content))
    return content[:at] + bytes(len(content[at : at + length])) + content[at + length :]


def time_in(warned):
    (message,) = warned
    assert "talk." in message
    return float(re.search(r" at ([\d.]+) s", message)[1])


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"aac", "mkv"}))  # these do not state their padding
def test_a_whole_file_has_its_exact_length_and_no_warning(tmp_path, intact, kind):
    samples, warned = read_bytes(tmp_path, intact(kind)[0])
    assert (len(samples), lag(SOUND, samples), warned) == (len(SOUND), 0, [])


@pytest.mark.parametrize("kind", KINDS)
def test_joined_files_are_read_whole(tmp_path, intact, kind):
    content, samples = intact(kind)
    both, warned = read_bytes(tmp_path, content * 2)
    assert (len(both), warned) == (2 * len(samples), [])
    assert error_db(np.tile(samples, 2), both) < -25


@pytest.mark.parametrize("kind", ["ogg", "mp3"])
def test_joined_files_may_differ_in_rate_and_channels(tmp_path, intact, kind):
    second = make(tmp_path / f"b.{kind}", np.stack([sweep(2, 32_000)] * 2), 32_000)
    both, _ = read_bytes(tmp_path, intact(kind)[0] + second.read_bytes())
    assert len(both) == 8 * RATE
    assert error_db(sweep(2), both[6 * RATE :]) < -20


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (bytes(5000), b""),
        (b"", bytes(50_000)),
        (b"", b"LYRICSBEGININD0000210LYR00005hello000034LYRICS200TAG" + bytes(125)),
    ],
    ids=["zeros before", "zeros after", "lyrics"],
)
def test_padding_and_tags_around_an_mp3_are_passed_over(tmp_path, intact, before, after):
    content, samples = intact("mp3")
    padded, warned = read_bytes(tmp_path, before + content + after)
    assert (len(padded), warned) == (len(samples), [])


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_off_file_gives_what_is_there_and_the_time(tmp_path, intact, kind):
    content, samples = intact(kind)
    start, warned = read_bytes(tmp_path, content[: int(0.7 * len(content)) + 1])
    assert 2.9 * RATE < len(start) < 4.4 * RATE
    assert time_in(warned) == pytest.approx(len(start) / RATE, abs=0.1)
    assert error_db(samples[: 2 * RATE], start[: 2 * RATE]) < -25


@pytest.mark.parametrize("kind", ["flac", "ogg", "opus", "mp3", "m4a", "mkv", "webm"])
def test_a_hole_becomes_silence_and_the_rest_keeps_its_time(tmp_path, intact, kind):
    content, samples = intact(kind)
    damaged, warned = read_bytes(tmp_path, holed(content, 0.4, 3000))
    assert 1.0 < time_in(warned) < 2.7
    assert abs(len(damaged) - len(samples)) <= RATE // 500
    assert abs(lag(samples[-RATE // 2 :], damaged[len(samples) - RATE // 2 :])) <= RATE // 500
    assert np.count_nonzero(damaged == 0) > 500


@pytest.mark.parametrize("stated", [RATE, 9 * RATE])
def test_a_stale_length_in_a_flac_loses_nothing(tmp_path, intact, stated):
    content, samples = intact("flac")
    found, warned = read_bytes(tmp_path, content[:22] + stated.to_bytes(4) + content[26:])
    np.testing.assert_array_equal(found, samples)
    assert time_in(warned) == 6


def test_silence_frames_of_amr_keep_their_time(tmp_path):
    speech, comfort_noise, nothing = b"\x3c" + bytes(range(31)), b"\x44" + bytes(5), b"\x7c"
    samples, warned = read_bytes(tmp_path, b"#!AMR\n" + (nothing * 5 + speech * 20 + comfort_noise + nothing * 24) * 2)
    assert (len(samples), warned) == (100 * 160, [])
    assert samples[5 * 160 : 25 * 160].any()


@pytest.mark.parametrize("kind", ["mkv", "webm"])
def test_a_gap_in_the_time_stamps_stays_open(tmp_path, kind):
    samples, warned = read(make(tmp_path / f"talk.{kind}", SOUND, gap=(2, 3)))
    assert time_in(warned) == pytest.approx(2, abs=0.05)
    assert abs(lag(SOUND[4 * RATE :], samples[4 * RATE :])) <= RATE // 1000


@pytest.mark.parametrize("kind", ["mp4", "mkv", "webm"])
def test_sound_that_starts_after_the_picture_is_late_by_as_much(tmp_path, kind):
    samples, warned = read(make(tmp_path / f"talk.{kind}", SOUND, video=True, start=0.5))
    assert (abs(lag(SOUND, samples) - RATE // 2) <= RATE // 1000, warned) == (True, [])


@pytest.mark.parametrize(("declared", "zeros_are_audio"), [(0, True), (1000, True), (None, False)])
def test_megabytes_of_zeros_after_a_wav(tmp_path, intact, declared, zeros_are_audio):
    content, samples = intact("wav")
    if declared is not None:
        content = content[:40] + struct.pack("<I", declared) + content[44:]
    found, _ = read_bytes(tmp_path, content + bytes(8_000_000))
    np.testing.assert_array_equal(found, np.pad(samples, (0, 4_000_000 * zeros_are_audio)))


def test_a_file_with_no_audio_to_be_had_fails(tmp_path):
    sf.write(tmp_path / "a.flac", SOUND, RATE)
    with pytest.raises(ValueError, match=r"no samples|corrupt"):
        read_bytes(tmp_path, (tmp_path / "a.flac").read_bytes()[:100])


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(["cut", "hole", "pad", "join", "cut and join"]), st.integers(1, 999), st.integers(1, 20_000))
def test_no_harm_to_a_file_is_silent(tmp_path_factory, intact, kind, harm, per_mille, length):
    content, samples = intact(kind)
    cut = content[: len(content) * per_mille // 1000]
    harmed = {
        "cut": cut,
        "hole": holed(content, per_mille / 1000, length),
        "pad": content + bytes(length),
        "join": content + bytes(length % 3 * length) + content,
        "cut and join": cut + content,
    }[harm]
    try:
        found, warned = read_bytes(tmp_path_factory.getbasetemp(), harmed)
    except ValueError as error:
        refusal = str(error)
    else:
        due = len(samples) * (2 if harm == "join" else 1)
        # ADTS states no length, so a cut between two frames cannot be told from its end.
        assert len(warned) == 1 or (len(found) >= due - 48 and not warned) or (kind, harm) == ("aac", "cut")
        assert len(found) < 4 * len(samples)
        return
    assert harm not in ("pad", "join")
    assert re.search("corrupt|empty|no audio|sample rate|channels", refusal)
