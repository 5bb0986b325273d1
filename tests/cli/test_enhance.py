import functools
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile as sf

from tests.helpers import RATE, decibels, run_python


def test_help_and_import_leave_tensorflow_alone():
    result = run_python("-X", "importtime", "-m", "keras_rvae", "enhance", "--help")
    assert "--max-attenuation" in result.stdout
    assert not re.search(r"\| +(tensorflow|keras|sklearn|scipy)$", result.stderr, re.MULTILINE)


def test_bad_files_are_named_and_the_rest_is_done(cli, tmp_path, noisy):
    (folder := tmp_path / "in").mkdir()
    sf.write(folder / "é [bold] 話.wav", noisy[:999], RATE)
    (folder / "[red]corrupt\x1b[2J.wav").write_bytes(b"RIFF" + bytes(99))
    (folder / "empty.mp3").touch()
    arguments = ("enhance", folder, tmp_path / "missing.wav", "-o", tmp_path / "out")
    status, out, err = cli(*arguments)
    assert (status, len(err.splitlines())) == (1, 3)
    assert re.search(r"\[red\]corrupt\\x1b\[2J.wav: .*corrupt\n.*empty.mp3: .*empty\n.*missing.wav: No such", err)
    assert out.startswith("1 enhanced, 0 skipped, 3 failed")
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["é [bold] 話.wav"]
    assert cli(*arguments)[1].startswith("0 enhanced, 1 skipped")
    assert cli(*arguments, "--force")[1].startswith("1 enhanced")


def test_flags(cli, tmp_path, noisy_file, noisy):
    flags = ("--format", "flac", "--max-attenuation", 1, "--plot", "--quiet")
    assert cli("enhance", noisy_file, "-o", tmp_path / "out", *flags) == (0, "", "")
    assert -1 < decibels(sf.read(tmp_path / "out" / "noisy.flac")[0], noisy) < -0.1
    assert (tmp_path / "out" / "noisy.flac.png").exists()


def test_a_model_file_without_em_brings_its_settings(cli, tmp_path, noisy_file, enhancer):
    enhancer.set_params(max_attenuation_db=3).save(tmp_path / "mine.rvae")
    assert cli("enhance", noisy_file, "-o", tmp_path / "a.wav", "--weights", tmp_path / "mine.rvae")[0] == 0
    np.testing.assert_allclose(sf.read(tmp_path / "a.wav")[0], enhancer.transform(noisy_file), atol=2**-15)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("-o", "a.xyz"), "cannot write"),
        (("-o", "out", "--format", "xyz"), "cannot write"),
        (("-o", "out", "--algorithm", "mcem"), "ffnn"),
        (("-o", "out", "--max-attenuation", "-3"), "at least 0"),
        (("-o", "out", "--jobs", "0"), "non-zero"),
        (("other.wav", "-o", "a.wav"), "folder"),
    ],
)
def test_wrong_usage_exits_with_2(cli, noisy_file, monkeypatch, flags, cause):
    monkeypatch.chdir(noisy_file.parent)
    status, _, err = cli("enhance", noisy_file, *flags)
    assert (status, cause in err) == (2, True)


def test_ctrl_c_leaves_no_file_and_the_terminal_shows_only_our_messages(tmp_path, noisy):
    for name in ("a.wav", "b.wav"):
        sf.write(tmp_path / name, np.tile(noisy, 200), RATE)
    command = [sys.executable, "-m", "keras_rvae", "enhance", tmp_path, "-o", tmp_path / "out"]
    heed_ctrl_c = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job ignores it
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c) as process:
        while process.poll() is None and not any(path.stat().st_size > 999 for path in tmp_path.glob("out/*")):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1] == "interrupted\n"
    assert process.returncode == 130
    assert not list((tmp_path / "out").iterdir())
