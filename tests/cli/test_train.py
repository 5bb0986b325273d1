import shutil

import pytest

from keras_rvae import RVAEEnhancer
from keras_rvae.guide import learner
from tests.helpers import SPEECH


@pytest.mark.usefixtures("uncompiled_training")
def test_train_then_resume(cli, tmp_path):
    arguments = ("train", SPEECH, "-o", tmp_path / "mine.rvae", "--model", "ffnn", "--preset", "paper")
    assert cli(*arguments, "--epochs", 1, "--valid", SPEECH, "--plot")[0] == 0
    first = RVAEEnhancer.load(tmp_path / "mine.rvae")
    assert (first.n_iter, (tmp_path / "mine.rvae.png").exists()) == (500, True)
    status, _, err = cli(*arguments)
    assert (status, "--resume" in err) == (1, True)
    assert cli(*arguments, "--epochs", 2, "--resume")[0] == 0
    assert RVAEEnhancer.load(tmp_path / "mine.rvae").history_["loss"][:-1] == first.history_["loss"]


def test_mistakes_get_one_line(cli, tmp_path):
    for folder, cause in ((tmp_path, "no usable speech"), (tmp_path / "missing", "no such file")):
        status, _, err = cli("train", folder, "-o", tmp_path / "mine.rvae")
        assert (status, cause in err, len(err.splitlines())) == (1, True, 1)


def test_a_model_never_overwrites_audio(cli, tmp_path):
    recording = shutil.copy(SPEECH / "0880.flac", tmp_path)
    assert cli("train", tmp_path, "-o", recording, "--force")[0] == 2


@pytest.mark.usefixtures("uncompiled_training")
def test_noisy_speech_gets_a_warning_and_a_training_that_learns_nothing_fails(cli, tmp_path, noisy_file, monkeypatch):
    monkeypatch.setattr(learner, "_FEWEST_BATCHES", 1)
    flags = ("--weights", "librispeech", "--guide-share", 1, "--epochs", 1)
    status, out, err = cli("train", noisy_file, "-o", tmp_path / "mine.rvae", *flags)
    assert (status, out, (tmp_path / "mine.rvae").exists()) == (1, "", False)
    assert err.index("seems noisy") < err.index("guide, epoch 1") < err.index("nothing was learned")
