"""Pages and their index over several runs."""

import base64
import io
import re

import numpy as np
import pytest
import soundfile as sf

from keras_rvae import RVAEEnhancer, Separation
from tests.helpers import RATE


@pytest.fixture
def enhance(cli, tmp_path, noisy, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("one", "two"):
        (tmp_path / "in" / name).mkdir(parents=True)
        sf.write(tmp_path / "in" / name / "talk.wav", noisy[:RATE], RATE)
    return lambda *arguments: cli("enhance", *arguments, "--live")


def played(page):
    return sf.read(io.BytesIO(base64.b64decode(re.findall('audio/wav;base64,([^"]+)', page.read_text())[1])))[0]


def rows(index):
    return [re.sub("<.*?>", " ", row).split() for row in re.findall("<tr class.*", index.read_text())]


def test_a_page_always_plays_the_output_beside_it(enhance, tmp_path):
    output = tmp_path / "out" / "one" / "talk.wav"
    page = output.with_name("talk.wav.html")
    enhance("in", "-o", "out", "--report")
    first = played(page)
    enhance("in", "-o", "out", "--force", "--max-attenuation", 3)
    np.testing.assert_allclose(played(page), sf.read(output)[0], atol=1e-4)
    assert not np.allclose(played(page), first, atol=1e-3)
    RVAEEnhancer.instant("librispeech").enhance_file("in/one/talk.wav", output, force=True)
    enhance("in", "-o", "out", "--report")
    np.testing.assert_allclose(played(page), sf.read(output)[0], atol=1e-4)


def test_the_index_tells_of_the_whole_folder_in_every_run(enhance, tmp_path, noisy_file):
    (tmp_path / "in" / "cut.wav").write_bytes(noisy_file.read_bytes()[: 44 + RATE])
    (tmp_path / "in" / "broken.wav").write_bytes(b"RIFF")
    enhance("in", "-o", "out", "--report")
    first = rows(tmp_path / "out" / "index.html")
    assert [row[:3] for row in first[:2]] == [["broken.wav", "failed", "not"], ["cut.wav", "done", "damaged:"]]
    enhance("in", "-o", "out", "--report")
    assert rows(tmp_path / "out" / "index.html") == first
    for name, output in (("noisy.wav", "out"), ("noisy.wav", "out/one/named.wav")):
        enhance(name, "-o", output, "--report")
    added = [["noisy.wav", "done"], ["one/noisy.wav", "done"]]
    assert sorted(rows(tmp_path / "out" / "index.html")) == sorted([*first, *added])


def test_a_name_too_long_for_its_page_is_named_and_the_rest_is_done(enhance, tmp_path, noisy):
    sf.write(tmp_path / "in" / f"{'a' * 249}.wav", noisy[:RATE], RATE)
    for _ in range(2):
        status, _, err = enhance("in", "-o", "out", "--report")
        assert (status, err.count("\n"), "aaa.wav: enhanced, but its page" in err) == (1, 1, True)
        assert len(rows(tmp_path / "out" / "index.html")) == 3


def test_a_nearly_silent_recording_is_raised_only_so_far_and_the_page_says_so(tmp_path):
    dither = np.random.default_rng(0).integers(-1, 2, RATE) / 2**15
    Separation(dither, dither, np.ones(1), np.zeros(1), RATE).to_html(page := tmp_path / "a.html")
    assert "It plays 30 dB louder than it is." in page.read_text()
    assert np.abs(played(page)).max() == pytest.approx(10**1.5 / 2**15, rel=0.05)
