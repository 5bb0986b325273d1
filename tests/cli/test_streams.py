"""`enhance` on pipes and videos, offline and live."""

import io
import subprocess
import sys

import numpy as np
import pytest
import soundfile as sf
import soxr

from tests.helpers import RATE, run_python, sdr
from tests.media.making import lag, make, packets, read

COMMAND = (sys.executable, "-m", "keras_rvae", "enhance")


@pytest.mark.parametrize("mode", [(), ("--live",)])
def test_a_folder_of_videos_comes_out_clean_and_in_sync(cli, tmp_path, clean, noisy, mode):
    (tmp_path / "in").mkdir()
    reference, sound = (soxr.resample(signal, RATE, 48_000) for signal in (clean, noisy))
    source = make(tmp_path / "in" / "talk.mp4", sound, video=True)
    assert cli("enhance", tmp_path / "in", "-o", tmp_path / "out", "--quiet", *mode) == (0, "", "")
    speech, _ = read(output := tmp_path / "out" / "talk.mp4")
    assert (len(speech), lag(reference, speech)) == (len(sound), 0)
    assert sdr(reference, speech) > sdr(reference, sound) + 6
    assert packets(output, "video") == packets(source, "video")


def test_standard_input_to_standard_output_with_messages_apart(noisy_file, enhancer):
    cut_off = noisy_file.read_bytes()[: 44 + 4 * RATE]
    flags = ("-", "-o", "-", "--format", "flac")
    result = subprocess.run([*COMMAND, *flags], input=cut_off, capture_output=True, cwd=noisy_file.parent)
    assert (result.returncode, result.stderr) == (0, b"warning: <stdin>: damaged: cut off at 2.00 s\n")
    assert result.stdout.startswith(b"fLaC")
    expected = enhancer.transform(sf.read(noisy_file, 2 * RATE)[0])
    np.testing.assert_allclose(read(io.BytesIO(result.stdout))[0], expected, atol=2**-15)


def test_a_live_pipe_answers_each_chunk_and_ends_quietly_when_it_is_closed(noisy_file):
    content, pipes = noisy_file.read_bytes(), dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "-", "-o", "-", "--live"], **pipes) as process:
        for sent, due in ((content[: 44 + 2 * 1024], 44 + 2 * 256), (content[2092:2604], 2 * 256)):
            process.stdin.write(sent)
            process.stdin.flush()
            assert len(process.stdout.read(due)) == due
        process.stdout.close()
        assert (process.communicate(content[2604:])[1], process.returncode) == (b"", 0)


@pytest.mark.parametrize("mode", [(), ("--live",), ("--preset", "instant")])
def test_live_and_instant_leave_tensorflow_alone(tmp_path, noisy_file, mode):
    result = run_python("-X", "importtime", *COMMAND[1:], noisy_file, "-o", tmp_path / "a.wav", *mode)
    modules = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert (result.returncode, "soundfile" in modules) == (0, True)
    assert not modules & {"tensorflow", "keras", "sklearn", "joblib", "matplotlib"}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("-o", "a.wav", "--live", "--iterations", "3"), "--iterations does not apply"),
        (("-o", "a.wav", "--preset", "instant", "--no-guide"), "--no-guide does not apply"),
        (("other.wav", "-o", "-"), "one recording"),
        (("-o", "-", "--report"), "need files"),
        (("-o", "-", "--format", "xyz"), "cannot write"),
    ],
)
def test_wrong_usage_exits_with_2(cli, noisy_file, monkeypatch, flags, cause):
    monkeypatch.chdir(noisy_file.parent)
    status, out, err = cli("enhance", noisy_file, *flags)
    assert (status, out, cause in err) == (2, "", True)


@pytest.mark.parametrize(
    ("name", "subtype"), [("s16le", "PCM_16"), ("s24be", "PCM_24"), ("f32le", "FLOAT"), ("mulaw", "ULAW")]
)
def test_bare_samples_go_in_and_come_out_as_a_wav_would(cli, tmp_path, noisy, name, subtype):
    raw = {"subtype": subtype, "format": "RAW", "endian": "BIG" if name.endswith("be") else "LITTLE"}
    sf.write(tmp_path / "a.wav", stereo := np.c_[noisy, noisy / 2].astype("f4"), 8000, subtype)
    sf.write(data := io.BytesIO(), stereo, 8000, **raw)
    cli("enhance", tmp_path / "a.wav", "-o", tmp_path / "b.wav", "--live")
    for source, sent in (("-", data.getvalue()), (tmp_path / "a.wav", b""))[: 1 + (name == "s16le")]:
        result = subprocess.run(
            [*COMMAND, source, "-o", "-", "--live", "--raw", f"{name}:8000:2"], input=sent, capture_output=True
        )
        assert (result.returncode, result.stderr) == (0, b"")
        speech = sf.read(io.BytesIO(result.stdout), samplerate=8000, channels=2, **raw)[0]
        np.testing.assert_array_equal(speech, sf.read(tmp_path / "b.wav")[0])


@pytest.mark.parametrize(
    ("output", "raw", "cause"),
    [
        ("-", "s16:16000:1", "such as s16le"),
        ("-", "s16le:16000:2", "see --mono"),
        ("b.wav", "s16le:16000:1", "format of a pipe"),
    ],
)
def test_a_wrong_use_of_raw_is_named(cli, noisy_file, output, raw, cause):
    status, _, err = cli("enhance", noisy_file, "-o", output, "--raw", raw)
    assert (status, cause in err) == (2, True)
