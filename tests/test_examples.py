"""The examples, run as they are."""

import os
import re

import pytest

from tests.helpers import ROOT, run_python

EXPECTED = {
    "enhance_a_file.py": r"wrote enhanced.wav",
    "train_a_prior.py": r"wrote mine.rvae: validation loss \d+",
    "adapt_to_a_speaker.py": r"wrote my-voice.rvae",
    "live_microphone.py": r"wrote live.wav: 7.1 s",
    "grid_search.py": r"best: .*, \d+\.\d dB",
    "dask_corpus.py": r"(done enhanced/\d.wav \n){4}",
    "custom_noise_model.py": r"noisy: -?0.0 dB\nnoise print: ([6-9]|1\d)\.\d dB",
    "resynthesis.py": r"0.0001(: ([5-9]|1\d)\.\d dB, level (0.[89]|1.[0-2])\d\n).* 1\1.* 32768\1",
    "custom_prior.py": r"noisy: 5.0 dB\nvem: ([6-9]|1\d)\.\d dB\nLangevin\(\): ([6-9]|1\d)\.\d dB",
}


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_example(name, tmp_path):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    paths = os.pathsep.join(map(str, (tmp_path, ROOT)))
    result = run_python(ROOT / "examples" / name, cwd=tmp_path, env=os.environ | {"PYTHONPATH": paths})
    assert result.returncode == 0, result.stderr
    assert re.search(EXPECTED[name], result.stdout), result.stdout
