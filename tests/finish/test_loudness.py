"""The loudness and the true peaks, as FFmpeg's own program reads them."""

import io
import re
import subprocess

import numpy as np
import pytest
import soundfile as sf
import soxr

from tests.helpers import RATE, noisy_copy, program, sdr
from tests.media.making import make, packets
from tests.rooms import talk

TALK = noisy_copy(talk("0920"), 25)


def metered(path):
    command = [program("ffmpeg"), "-nostats", "-i", path, "-vn", "-af", "ebur128=peak=true", "-f", "null", "-"]
    summary = subprocess.run(command, capture_output=True, text=True, check=True).stderr.rpartition("Summary")[2]
    return [float(re.search(rf"{name}:\s+(\S+)", summary)[1]) for name in ("I", "Peak")]


@pytest.mark.parametrize(
    ("name", "rate", "channels", "target"),
    [
        ("a.wav", RATE, 1, -23),
        ("a.wav", 8000, 1, -12),
        ("a.flac", 44_100, 6, -16),
        ("a.mp3", 44_100, 2, -12),
        ("a.opus", 48_000, 1, -14),
        ("a.ogg", RATE, 1, -14),
        ("a.mp4", 48_000, 2, -11),
    ],
)
def test_the_target_is_met_under_the_ceiling(cli, tmp_path, name, rate, channels, target):
    sound = soxr.resample(TALK, RATE, rate) * np.linspace(0.3, 0.1, channels)[:, None]
    source = make(tmp_path / name, sound, rate, **({"video": True} if name == "a.mp4" else {}))
    status, out, err = cli("enhance", source, "-o", output := tmp_path / f"out-{name}", "--loudness", target)
    lufs, peak = metered(output)
    assert (status, err) == (0, "")
    assert abs(lufs - target) <= 0.5
    assert peak <= -1
    assert float(re.search(r"(\S+) LUFS", out)[1]) == pytest.approx(lufs, abs=0.15)
    assert name != "a.mp4" or packets(output, "video") == packets(source, "video")


@pytest.mark.parametrize("scale", [1, 1e-5])
def test_with_room_for_its_peaks_it_is_one_gain_and_with_none_it_stays_in_time(enhancer, tmp_path, scale):
    sf.write(tmp_path / "a.wav", TALK * scale, RATE, "FLOAT")
    for target, least_db in ((-30, 100), (-14, 10)):
        findings = enhancer.enhance_file(tmp_path / "a.wav", output := io.BytesIO(), loudness=target)
        assert sdr(enhancer.transform(tmp_path / "a.wav"), sf.read(io.BytesIO(output.getvalue()))[0]) > least_db
        assert findings["loudness"] == pytest.approx(target, abs=0.3)


def test_what_is_left_of_a_noise_is_not_raised(cli, tmp_path):
    sf.write(tmp_path / "a.wav", noise := noisy_copy(TALK) - TALK, RATE)
    status, out, err = cli("enhance", tmp_path / "a.wav", "-o", tmp_path / "b.wav", "--loudness", -16, "--level")
    assert (status, "no speech was found" in err, "LUFS" in out) == (0, True, False)
    assert sf.read(tmp_path / "b.wav")[0].std() < noise.std() / 30


def test_live_it_works_on_files_and_is_refused_into_a_pipe(cli, tmp_path):
    sf.write(tmp_path / "a.wav", TALK, RATE)
    assert cli("enhance", tmp_path / "a.wav", "-o", tmp_path / "b.wav", "--live", "--loudness", -15)[0] == 0
    assert metered(tmp_path / "b.wav")[0] == pytest.approx(-15, abs=0.5)
    status, _, err = cli("enhance", tmp_path / "a.wav", "-o", "-", "--live", "--loudness", -15)
    assert (status, "--loudness must hear the whole recording" in err) == (2, True)


@pytest.mark.parametrize("flag", ["--loudness=16", "--loudness=nan", "--rate=10", "--start=-1", "--duration=0"])
def test_a_value_out_of_range_is_named(cli, tmp_path, noisy_file, flag):
    status, _, err = cli("enhance", noisy_file, "-o", tmp_path / "b.wav", flag)
    assert (status, f"{flag[2:].partition('=')[0]} must be" in err) == (2, True)
