"""The README's code and commands as they stand, on a real video and on compressed sound."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import RATE, ROOT, sdr
from tests.media.making import lag, packets
from tests.media.probing import ffmpeg

COMPRESSED = ("a.mp3", "b.flac", "c.opus", "d.m4a")


def readme_blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture(autouse=True)
def readers_folder(tmp_path, noisy_file, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ffmpeg("-f", "lavfi", "-i", "testsrc=duration=3:size=64x48", "-i", noisy_file, "talk.mp4")
    os.mkdir("recordings")
    for name in COMPRESSED:
        ffmpeg("-i", noisy_file, f"recordings/{name}")


def test_its_python(capsys):
    for block in readme_blocks("python"):
        exec(block, {})
    assert float(capsys.readouterr().out) > 9
    assert os.path.exists("talk.wav")


def test_its_commands(tmp_path, clean, noisy):
    commands = re.findall(r"^.*keras-rvae enhance .*", "".join(readme_blocks("sh")), re.MULTILINE)
    script = ["set -e -o pipefail", "ffplay() { cat > played.wav; }", *commands]
    script.append("keras-rvae enhance talk.mp4 recordings -o live --live")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        ["bash", "-c", "\n".join(script)], env=os.environ | {"PATH": path}, capture_output=True, input=b""
    )
    assert result.returncode == 0, result.stderr.decode()
    assert b"warning: " not in result.stderr
    assert len((tmp_path / "corpus.jsonl").read_text().splitlines()) == len(os.listdir("corpus")) == len(COMPRESSED)
    assert re.search(rb"episode.mp3: .* -1[56]\.\d LUFS", result.stdout)
    assert packets(tmp_path / "clean.mp4", "video") == packets(tmp_path / "talk.mp4", "video")
    outputs = [f"{folder}/{name}" for folder in ("enhanced", "live") for name in COMPRESSED]
    for output in ("clean.mp4", "live/talk.mp4", "played.wav", *outputs):
        speech = np.frombuffer(ffmpeg("-i", output, "-ar", RATE, "-f", "f32le", "-"), "<f4")[: len(clean)]
        assert (lag(clean, speech), sdr(clean, speech) > sdr(clean, noisy) + 5) == (0, True), output
