"""The commands that need TensorFlow."""

import re

import numpy as np
import pytest
import soundfile as sf

from keras_rvae import RVAEEnhancer


def test_the_demo_improves_its_clip_and_spares_other_files(cli, tmp_path):
    for _ in range(2):
        status, out, _ = cli("demo", "-o", tmp_path)
        before, after = map(float, re.findall(r"(-?[\d.]+) dB", out))
        assert status == 0
        assert after > before + 4
    assert {path.name for path in tmp_path.iterdir()} == {
        "noisy.wav",
        "enhanced.wav",
        "spectrograms.png",
        "listen.html",
    }
    (tmp_path / "noisy.wav").write_bytes(b"mine")
    assert cli("demo", "-o", tmp_path)[0] == 1
    assert (tmp_path / "noisy.wav").read_bytes() == b"mine"


def test_a_model_file_brings_its_settings(cli, tmp_path, noisy_file, trained):
    trained.save(tmp_path / "mine.rvae")
    assert cli("enhance", noisy_file, "-o", tmp_path / "a.wav", "--weights", tmp_path / "mine.rvae")[0] == 0
    np.testing.assert_allclose(sf.read(tmp_path / "a.wav")[0], trained.transform(noisy_file), atol=2**-15)
    status, _, err = cli("enhance", noisy_file, "-o", tmp_path / "b.wav", "--weights", noisy_file)
    assert (status, "not a keras-rvae model file" in err) == (1, True)


@pytest.mark.parametrize(
    ("flags", "enhancer"),
    [
        (("--preset", "em"), RVAEEnhancer()),
        (("--iterations", 3), RVAEEnhancer(n_iter=3)),
        (("--no-guide",), RVAEEnhancer(guide=False)),
        (("--preset", "fast"), RVAEEnhancer.fast()),
    ],
)
def test_a_flag_that_asks_for_em_gets_it(cli, tmp_path, noisy_file, flags, enhancer):
    assert cli("enhance", noisy_file, "-o", tmp_path / "a.wav", *flags)[0] == 0
    expected = enhancer.set_params(weights="librispeech").transform(noisy_file)
    np.testing.assert_allclose(sf.read(tmp_path / "a.wav")[0], expected, atol=2**-15)
