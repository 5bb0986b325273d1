"""The examples and the README's code, run as they are."""

import os
import re
import shlex
import shutil

import pytest

from tests.helpers import ROOT, SPEECH, run_python

EXPECTED = {
    "enhance_a_file.py": r"wrote enhanced.wav",
    "train_a_prior.py": r"wrote mine.rvae: validation loss \d+",
    "adapt_to_a_speaker.py": r"wrote my-voice.rvae",
    "live_microphone.py": r"wrote live.wav: 7.1 s",
    "grid_search.py": r"best: .*, \d+\.\d dB",
    "dask_corpus.py": r"(done enhanced/\d.wav \n){4}",
    "custom_prior.py": r"noisy: 5.0 dB\nvem: ([6-9]|1\d)\.\d dB\nLangevin\(\): ([6-9]|1\d)\.\d dB",
}


def readme_blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_example(name, tmp_path):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    paths = os.pathsep.join(map(str, (tmp_path, ROOT)))
    result = run_python(ROOT / "examples" / name, cwd=tmp_path, env=os.environ | {"PYTHONPATH": paths})
    assert result.returncode == 0, result.stderr
    assert re.search(EXPECTED[name], result.stdout), result.stdout


@pytest.fixture
def readers_folder(tmp_path, noisy_file, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(noisy_file, "talk.mp4")
    os.mkdir("recordings")
    shutil.copy(SPEECH / "0880.flac", "recordings")


@pytest.mark.usefixtures("readers_folder")
def test_the_readmes_python(capsys):
    for block in readme_blocks("python"):
        exec(block, {})
    assert float(capsys.readouterr().out) > 9
    assert os.path.exists("talk.wav")


@pytest.mark.usefixtures("readers_folder")
def test_the_readmes_commands(cli):
    commands = re.findall(r"^keras-rvae (.*)", "".join(readme_blocks("sh")), re.MULTILINE)
    assert {cli(*shlex.split(command, comments=True))[0] for command in commands} == {0}
