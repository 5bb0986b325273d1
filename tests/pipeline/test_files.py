"""`enhance_file` and `enhance_files`."""

import io
import os
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile as sf
import soxr

from tests.helpers import RATE, sdr, write_with_ffmpeg


def test_a_file_keeps_its_rate_channels_length_and_depth_and_equals_the_array(enhancer, tmp_path, noisy):
    long = soxr.resample(np.tile(noisy, 2), RATE, 44_100)
    sf.write(tmp_path / "a.wav", np.stack([long, 0 * long], axis=1), 44_100, "PCM_24")
    enhancer.set_params(max_attenuation_db=20).enhance_file(tmp_path / "a.wav", tmp_path / "b.flac")
    info = sf.info(tmp_path / "b.flac")
    assert (info.samplerate, info.channels, info.frames, info.subtype) == (44_100, 2, len(long), "PCM_24")
    np.testing.assert_allclose(sf.read(tmp_path / "b.flac")[0], enhancer.transform(tmp_path / "a.wav"), atol=1e-6)


def test_memory_does_not_grow_with_length(enhancer, tmp_path, noisy):
    enhancer.transform(noisy)
    peaks = []
    for minutes in (2, 6):
        sf.write(tmp_path / "a.wav", np.resize(noisy, minutes * 60 * 4000), 4000)
        tracemalloc.start()
        enhancer.enhance_file(tmp_path / "a.wav", tmp_path / "b.wav", force=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_an_output_that_exists_needs_force(enhancer, tmp_path, noisy_file, clean):
    (output := tmp_path / "b.wav").write_bytes(b"mine")
    with pytest.raises(FileExistsError, match="force"):
        enhancer.enhance_file(noisy_file, output)
    assert output.read_bytes() == b"mine"
    enhancer.enhance_file(noisy_file, output, force=True)
    assert sdr(clean, sf.read(output)[0]) > 6


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_the_input_is_never_overwritten(enhancer, tmp_path, noisy_file, link):
    before, output = noisy_file.read_bytes(), tmp_path / "link.wav" if link else noisy_file
    if link:
        link(noisy_file, output)
    with pytest.raises(ValueError, match="never overwritten"):
        enhancer.enhance_file(noisy_file, output, force=True)
    assert noisy_file.read_bytes() == before


def test_a_folder_is_mirrored_with_wav_for_what_cannot_be_written(enhancer, tmp_path, noisy):
    (tmp_path / "in" / "deep").mkdir(parents=True)
    write_with_ffmpeg(tmp_path / "in" / "deep" / "memo.M4A", noisy, RATE, "aac", "ipod")
    write_with_ffmpeg(tmp_path / "in" / "deep" / "raw.aac", noisy, RATE, "aac", "adts")
    for name in ("talk.FLAC", "twin.wav", "twin.bin"):
        sf.write(tmp_path / "in" / name, noisy[:999], RATE, format="FLAC")
    output = tmp_path / "in" / "out"
    for expected in ("done", "skipped"):
        outcomes = enhancer.enhance_files(tmp_path / "in", output)
        assert [(job.destination.relative_to(output).as_posix(), job.status) for job in outcomes] == [
            ("deep/memo.M4A", expected),
            ("deep/raw.wav", expected),
            ("talk.FLAC", expected),
            ("twin.wav", "failed"),
            ("twin.wav", "failed"),
        ]
    assert sorted(path.name for path in output.rglob("*.*")) == ["memo.M4A", "raw.wav", "talk.FLAC"]


def test_a_wav_of_the_same_name_is_not_the_output_of_an_m4a(enhancer, tmp_path, noisy):
    (tmp_path / "out").mkdir()
    write_with_ffmpeg(tmp_path / "memo.m4a", noisy, RATE, "aac", "ipod")
    sf.write(tmp_path / "out" / "memo.wav", noisy, RATE)
    (job,) = enhancer.enhance_files(tmp_path / "memo.m4a", tmp_path / "out")
    assert (job.status, job.destination.name) == ("done", "memo.m4a")


def test_damage_gives_one_warning_that_names_the_file_and_the_time(enhancer, tmp_path, noisy_file):
    noisy_file.write_bytes(noisy_file.read_bytes()[: 44 + 2 * RATE])
    for call in (
        lambda: enhancer.transform(noisy_file),
        lambda: enhancer.transform([noisy_file]),
        lambda: enhancer.enhance_file(noisy_file, tmp_path / "a.wav"),
        lambda: enhancer.enhance_files(noisy_file, tmp_path / "out"),
    ):
        with pytest.warns(UserWarning, match=r"noisy.wav: damaged: cut off at 1.00 s") as caught:
            call()
        assert len(caught) == 1


def test_open_files_and_dictionaries_stand_for_paths_and_waveforms(enhancer, noisy_file):
    expected, content = enhancer.transform(noisy_file), noisy_file.read_bytes()
    record = {"array": sf.read(noisy_file)[0], "sampling_rate": RATE, "path": "elsewhere.wav"}
    with open(noisy_file, "rb") as file:
        sources = [file, io.BytesIO(content), record, {"bytes": content, "path": None}]
        results = [*enhancer.transform(sources, sample_rate=8000), *(enhancer.separate(x).speech for x in sources)]
    np.testing.assert_array_equal(results, [expected] * 8)
    enhancer.enhance_file(io.BytesIO(content), output := io.BytesIO(), format="flac")
    np.testing.assert_allclose(sf.read(io.BytesIO(output.getvalue()))[0], expected, atol=2**-15)
    with pytest.raises(TypeError, match="sampling_rate"):
        enhancer.transform({"array": expected})


def test_a_very_short_file_gives_what_its_array_does(enhancer, tmp_path, noisy):
    sf.write(tmp_path / "a.wav", x := noisy[9000:9800] + 0.25, RATE, "DOUBLE")
    enhancer.enhance_file(tmp_path / "a.wav", tmp_path / "b.wav")
    np.testing.assert_array_equal([sf.read(tmp_path / "b.wav")[0], enhancer.transform(x)], [x, x])


def test_a_decoder_of_torchcodec_keeps_its_channels(enhancer, noisy, enhanced):
    class AudioDecoder:
        def get_all_samples(self):
            return SimpleNamespace(data=np.stack([noisy, -noisy]), sample_rate=RATE)

    np.testing.assert_allclose(enhancer.transform(AudioDecoder(), sample_rate=8000), [enhanced, -enhanced], atol=1e-6)
