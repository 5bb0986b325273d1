"""The examples, run as they are."""

import os
import re
import runpy
import sys

import numpy as np
import pytest
import soundfile as sf

from keras_rvae import LiveEnhancer
from tests.helpers import RATE, ROOT, run_python, streamed

TESTED_ELSEWHERE = ("onnx_stream", "pipecat_filter", "livekit_filter")
EXPECTED = {
    "enhance_a_file.py": r"wrote enhanced.wav",
    "finish_an_episode.py": r"13 s at -1[56]\.\d LUFS\n(repaired: [0-6]\.\d to [0-7]\.\d s clipping\n)+$",
    "filter_a_corpus.py": r"^dropped 'nobody.flac': too little speech\ndropped 'noisy.flac': its SNR was -\d dB\n$",
    "train_a_prior.py": r"wrote mine.rvae: validation loss \d+",
    "adapt_to_a_speaker.py": r"wrote my-voice.rvae",
    "live_microphone.py": r"wrote live.wav: 7.1 s",
    "grid_search.py": r"best: .*, \d+\.\d dB",
    "dask_corpus.py": r"(done enhanced/\d.wav \n){4}",
    "custom_noise_model.py": r"noisy: -?0.0 dB\nnoise print: ([6-9]|1\d)\.\d dB",
    "resynthesis.py": r"0.0001(: ([5-9]|1\d)\.\d dB, level (0.[89]|1.[0-2])\d\n).* 1\1.* 32768\1",
    "custom_prior.py": r"noisy: 5.0 dB\nvem: ([6-9]|1\d)\.\d dB\nLangevin\(\): ([6-9]|1\d)\.\d dB",
}


@pytest.mark.parametrize(
    "name", sorted(path.name for path in (ROOT / "examples").glob("*.py") if path.stem not in TESTED_ELSEWHERE)
)
def test_example(name, tmp_path, monkeypatch, capsys):
    """In this process, which has compiled most of what they need, unless one starts processes of its own."""
    path = ROOT / "examples" / name
    if name == "dask_corpus.py":
        result = run_python(path, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)})
        assert result.returncode == 0, result.stderr
        printed = result.stdout
    else:
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [str(path)])
        monkeypatch.setitem(sys.modules, "sounddevice", None)
        runpy.run_path(str(path), run_name="__main__")
        printed = capsys.readouterr().out
    assert re.search(EXPECTED[name], printed), printed


def test_onnx_stream_needs_no_package_of_ours(cli, tmp_path, noisy):
    cli("export", "-o", model := tmp_path / "live.onnx", "--rate", RATE)
    (tmp_path / "keras_rvae.py").write_text("raise ImportError")
    environment, results = os.environ | {"PYTHONPATH": str(tmp_path)}, []
    for rate in (8000, RATE):
        sf.write(source := tmp_path / "in.wav", np.c_[noisy, -noisy / 2], rate, "FLOAT")
        results.append(
            run_python(ROOT / "examples/onnx_stream.py", model, source, tmp_path / "out.wav", env=environment)
        )
    assert "--rate 8000" in results[0].stderr
    expected = streamed(np.c_[noisy, -noisy / 2])
    np.testing.assert_allclose(sf.read(tmp_path / "out.wav")[0][:-1024], expected[:-1024], atol=1e-4)


SOUND_CARD = """
import numpy as np
check_input_settings = check_output_settings = lambda **_: None
query_devices = lambda kind: {"default_samplerate": 48000.0}

class Stream:
    def __init__(self, rate, size, latency="high", **_):
        self.latency, self.reads = {"low": (0.01, 0.02), "high": (0.1, 0.1)}[latency], 0
    __enter__ = lambda self: self
    __exit__ = lambda *_: None
    write = lambda self, samples: print("played", samples.shape)
    def read(self, size):
        if (reads := self.reads) > 2:
            raise KeyboardInterrupt
        self.reads = reads + 1
        return np.ones((size, 1), "f4"), False
"""


def test_the_microphone_example_asks_for_low_latency_and_tells_the_whole_delay(tmp_path):
    (tmp_path / "sounddevice.py").write_text(SOUND_CARD)
    paths = os.pathsep.join(map(str, (tmp_path, ROOT)))
    printed = run_python(ROOT / "examples/live_microphone.py", env=os.environ | {"PYTHONPATH": paths}).stdout
    assert f"{LiveEnhancer(48_000).latency / 48 + 8 + 30:.0f} ms late, 30 of them" in printed
    assert printed.count("played (384, 1)") == 3
