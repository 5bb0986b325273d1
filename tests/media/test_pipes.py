"""Pipes and file objects, in and out."""

import io
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.media.making import RATE, copy, error_db, make, packets, read, sweep

SOUND = sweep(2) + 0.01 * np.random.default_rng(0).standard_normal(2 * RATE)


@pytest.fixture
def fifos(tmp_path):
    for name in ("in", "out"):
        os.mkfifo(tmp_path / name)
    with ThreadPoolExecutor(2) as pool:
        yield tmp_path / "in", tmp_path / "out", pool


@pytest.mark.parametrize(
    ("before", "after"),
    [("wav", None), ("flac", None), ("m4a", "flac"), ("ogg", "opus"), ("webm", "m4a"), ("wav", "ogg"), ("wav", "aiff")],
)
def test_named_pipes(tmp_path, fifos, before, after):
    source, destination, pool = fifos
    pool.submit(source.write_bytes, make(tmp_path / f"a.{before}", SOUND).read_bytes())
    received = pool.submit(destination.read_bytes)
    assert copy(source, destination, after) == ""
    assert after or received.result().startswith(b"RIFF")
    samples, warned = read(io.BytesIO(received.result()))
    assert (len(samples), warned) == (len(SOUND), [])
    assert error_db(SOUND, samples) < -15


def test_a_video_goes_through_pipes(tmp_path, fifos):
    source, destination, pool = fifos
    pool.submit(source.write_bytes, make(tmp_path / "a.mp4", SOUND, video=True).read_bytes())
    pool.submit(lambda: (tmp_path / "b.mkv").write_bytes(destination.read_bytes()))
    copy(source, destination, "mkv")
    pool.shutdown()
    assert packets(tmp_path / "b.mkv", "video") == packets(tmp_path / "a.mp4", "video")


def test_a_wav_that_ends_early_in_a_pipe_is_told(tmp_path, fifos):
    source, _, pool = fifos
    pool.submit(source.write_bytes, make(tmp_path / "a.wav", SOUND).read_bytes()[: 44 + 2 * RATE])
    assert copy(source, tmp_path / "b.wav") == "damaged: cut off at 1.00 s"


def test_file_objects_are_read_whole_and_left_where_they_were(tmp_path):
    expected, _ = read(path := make(tmp_path / "a.flac", SOUND))
    just_written = io.BytesIO()
    copy(path, just_written)
    with open(path, "rb") as file:
        for source in (file, just_written, file):
            position = source.tell()
            np.testing.assert_array_equal(read(source)[0], expected)
            assert source.tell() == position
    with open(path) as text, pytest.raises(TypeError, match="'rb'"):
        read(text)
