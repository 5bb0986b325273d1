"""Reading and writing, without enhancement."""

import struct

import numpy as np
import pytest
import soundfile as sf
import soxr

from keras_rvae.media.folders import find_audio
from keras_rvae.media.formats import SOUND_FORMATS as FORMATS
from keras_rvae.media.read import open_audio, read_audio
from keras_rvae.media.write import write_audio
from tests.helpers import RATE, run_python, sdr, write_with_ffmpeg

WAV_SUBTYPES = ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"]


def copy(source, destination):
    with open_audio(source) as stream:
        write_audio(destination, stream)


@pytest.mark.parametrize(
    ("container", "subtype"),
    [("WAV", subtype) for subtype in WAV_SUBTYPES]
    + [(name, None) for name in ("WAVEX", "RF64", "FLAC", "OGG", "MP3", "AIFF", "NIST")]
    + [("OGG", "OPUS")],
)
def test_formats_are_read_by_content(tmp_path, clean, container, subtype):
    sf.write(tmp_path / "speech.RAW", clean, RATE, subtype, format=container)
    samples, rate = read_audio(tmp_path / "speech.RAW")
    assert (samples.shape, rate) == ((1, len(clean)), RATE)
    assert sdr(clean, samples[0]) > 10


@pytest.mark.parametrize(("codec", "container"), [("aac", "ipod"), ("aac", "mp4"), ("libopus", "webm")])
def test_ffmpeg_reads_the_rest(tmp_path, clean, codec, container):
    speech = soxr.resample(clean, RATE, 48_000)
    write_with_ffmpeg(tmp_path / "speech.wav", speech, 48_000, codec, container)
    samples, rate = read_audio(tmp_path / "speech.wav")
    assert rate == 48_000
    assert sdr(speech, samples[0, : len(speech)]) > 10


@pytest.mark.parametrize("declared", [0, 1000, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_wrong_length_in_a_wav_header_loses_nothing(noisy_file, declared):
    expected, content = read_audio(noisy_file)[0], bytearray(noisy_file.read_bytes())
    struct.pack_into("<I", content, 4, min(declared + 36, 0xFFFFFFFF))
    struct.pack_into("<I", content, 40, declared)
    noisy_file.write_bytes(content)
    np.testing.assert_array_equal(read_audio(noisy_file)[0], expected)


@pytest.mark.parametrize(("rate", "channels", "limit"), [(3000, 1, "4000"), (768_000, 1, "384"), (8000, 65, "64")])
def test_limits_are_named(tmp_path, rate, channels, limit):
    sf.write(tmp_path / "a.wav", np.zeros((10, channels)), rate)
    with pytest.raises(ValueError, match=limit):
        read_audio(tmp_path / "a.wav")


@pytest.mark.parametrize("subtype", WAV_SUBTYPES)
def test_bit_depth_and_samples_are_kept(tmp_path, clean, subtype):
    sf.write(tmp_path / "a.wav", np.stack([clean, -clean], axis=1), 44_100, subtype)
    copy(tmp_path / "a.wav", tmp_path / "b.wav")
    assert sf.info(tmp_path / "b.wav").subtype == subtype
    np.testing.assert_array_equal(sf.read(tmp_path / "b.wav")[0], sf.read(tmp_path / "a.wav")[0])


@pytest.mark.parametrize("extension", FORMATS)
def test_the_extension_names_the_format(tmp_path, noisy_file, noisy, extension):
    copy(noisy_file, output := tmp_path / f"b.{extension.upper()}")
    assert (sf.info(output).format, read_audio(output)[0].shape) == (FORMATS[extension], (1, len(noisy)))


def test_floats_beyond_full_scale_never_wrap_around_in_the_writer(tmp_path):
    sf.write(tmp_path / "a.wav", [0.5, 3.0, -3.0], RATE, "FLOAT")
    copy(tmp_path / "a.wav", tmp_path / "b.flac")
    np.testing.assert_allclose(sf.read(tmp_path / "b.flac")[0], np.array([0.5, 3.0, -3.0]) / 3, atol=0.011)


def test_a_format_that_cannot_hold_the_audio_says_so(tmp_path, clean):
    sf.write(tmp_path / "a.wav", clean, 44_100)
    with pytest.raises(ValueError, match="44100 Hz"):
        copy(tmp_path / "a.wav", tmp_path / "b.opus")


@pytest.mark.parametrize("extension", ["wav", "flac", "ogg"])
def test_a_full_disk_leaves_no_file(tmp_path, noisy_file, extension):
    script = f"""
import resource
from keras_rvae.media.read import open_audio
from keras_rvae.media.write import write_audio
resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
with open_audio({str(noisy_file)!r}) as stream:
    write_audio({str(tmp_path / "out" / f"a.{extension}")!r}, stream)
"""
    assert "File too large" in run_python("-c", script).stderr
    assert not list((tmp_path / "out").iterdir())


def test_an_interrupted_write_keeps_the_old_file(tmp_path, noisy_file):
    def interrupted():
        yield np.ones((1, 100))
        raise KeyboardInterrupt

    (tmp_path / "old.wav").write_bytes(b"old")
    with open_audio(noisy_file) as stream, pytest.raises(KeyboardInterrupt):
        stream.chunks = interrupted()
        write_audio(tmp_path / "old.wav", stream)
    assert (tmp_path / "old.wav").read_bytes() == b"old"
    assert len(list(tmp_path.iterdir())) == 2


def test_folders_pass_over_what_is_not_audio(tmp_path, noisy_file):
    for name in ("._noisy.wav", ".hidden.wav", "no_extension"):
        (tmp_path / name).write_bytes(noisy_file.read_bytes())
    (tmp_path / "notes.txt").write_text("some notes\n" * 100)
    (tmp_path / "loop").symlink_to(tmp_path)
    assert [path.name for path in find_audio(tmp_path)] == ["no_extension", "noisy.wav"]
