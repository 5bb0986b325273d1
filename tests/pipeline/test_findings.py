"""What the user is told: the findings, the command's line and warnings, and the manifest."""

import json
import os
import subprocess
import sys
import time

import numpy as np
import pyloudnorm
import pytest
import soundfile as sf

from tests import sounds
from tests.helpers import RATE, noisy_copy
from tests.rooms import talk

TALK = talk("0920")
KEYS = ["source", "destination", "status", "message", "settings", "findings"]


@pytest.mark.parametrize("snr_db", [-5, 0, 10])
def test_the_snr_and_the_share_of_speech_are_estimated(enhancer, snr_db):
    """The SNR is one of loudness, over the whole length."""
    noise, lufs = noisy_copy(clean := np.r_[TALK, 0 * TALK], snr_db) - clean, pyloudnorm.Meter(RATE).integrated_loudness
    findings, snr_db = enhancer.separate(clean + noise).findings, lufs(TALK) - 3 - lufs(noise)
    assert json.loads(json.dumps(findings, allow_nan=False)) == findings
    assert findings["snr_db"] == pytest.approx(snr_db, abs=2)
    assert findings["speech_share"] == pytest.approx(0.42, abs=0.08)
    assert findings["seconds"] == 2 * len(TALK) / RATE


def test_a_hum_and_a_loud_removal_are_named(cli, tmp_path):
    rain = sounds.rain(3)
    x = np.r_[TALK, rain * TALK.std() / rain.std(), TALK]
    sf.write(tmp_path / "a.wav", x + 0.01 * np.sin(2 * np.pi * 150 * np.arange(len(x)) / RATE), RATE)
    status, out, err = cli("enhance", tmp_path / "a.wav", "-o", tmp_path / "b.wav")
    assert (status, out.count("\n"), "% speech" in out, "removed hum" in out) == (0, 1, True, True)
    assert err.endswith("removed sound about as loud as the speech at 0:06-0:09\n")


@pytest.mark.parametrize("mode", [(), ("--live",)])
@pytest.mark.parametrize("sound", [sounds.fan(4) / 30, np.zeros(RATE)], ids=["fan", "silence"])
def test_a_clip_with_no_speech_gets_a_warning(cli, tmp_path, mode, sound):
    sf.write(tmp_path / "a.wav", sound, RATE)
    status, _, err = cli("enhance", tmp_path / "a.wav", "-o", tmp_path / "b.wav", "--manifest", tmp_path / "m", *mode)
    findings = json.loads((tmp_path / "m").read_text())["findings"]
    assert (status, "no speech was found" in err, findings["snr_db"], findings["speech_share"]) == (0, True, None, 0)


@pytest.fixture
def corpus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("in")
    for name in ("a", 'b "\n'):
        sf.write(f"in/{name}.wav", noisy_copy(TALK[: 2 * RATE], 15), RATE)
    (tmp_path / "in" / "c.wav").write_bytes(b"RIFF")
    return lambda: [json.loads(line) for line in (tmp_path / "m.jsonl").read_text().splitlines()]


def test_a_manifest_has_one_line_for_each_file_after_any_rerun(cli, corpus, tmp_path, enhancer):
    command = ("enhance", "in", "-o", "out", "--manifest", "m.jsonl")
    cli(*command)
    first = corpus()
    assert [(list(line), line["status"]) for line in first] == [(KEYS, "done"), (KEYS, "done"), (KEYS, "failed")]
    assert first[0]["findings"] == enhancer.separate("in/a.wav").findings
    assert "other settings" not in cli(*command)[2]
    enhancer.enhance_files("in", "out", manifest="m.jsonl")
    assert corpus() == first
    assert cli(*command, "--dereverb", 0.5, "--mono")[2].count("other settings: dereverb=1.0, mono=False") == 2
    with pytest.warns(UserWarning, match="other settings: loudness=None"):
        outcomes = enhancer.enhance_files("in", "out", manifest="m.jsonl", loudness=-16)
    assert (corpus()[:2], outcomes[0].findings) == (first[:2], first[0]["findings"])
    (tmp_path / "m.jsonl").write_text(f"{json.dumps(first[0])}\n{json.dumps(first[1])[:40]}")
    cli(*command)
    assert corpus() == [
        first[0],
        first[1] | {"status": "skipped", "message": corpus()[1]["message"], "settings": None},
        first[2],
    ]


def test_a_line_is_there_as_soon_as_its_file_ends(corpus, tmp_path):
    os.mkfifo("in/0.wav")  # Nothing is ever written to it, so the first job never ends.
    command = [
        sys.executable,
        "-m",
        "keras_rvae",
        "enhance",
        "in/a.wav",
        "in/0.wav",
        "-o",
        "out",
        "--manifest",
        "m.jsonl",
    ]
    with subprocess.Popen(command) as process:
        deadline = time.monotonic() + 60
        while not (os.path.exists("m.jsonl") and os.path.getsize("m.jsonl")) and time.monotonic() < deadline:
            time.sleep(0.05)
        process.kill()
    assert [(line["source"], line["status"]) for line in corpus()] == [(str(tmp_path / "in" / "a.wav"), "done")]


@pytest.mark.parametrize("name", ["in/a.wav", "out/a.wav", "notes.txt", "theirs.jsonl"])
def test_a_manifest_never_takes_the_place_of_another_file(cli, corpus, tmp_path, name):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "theirs.jsonl").write_text('{"source": "a.wav", "text": "hello"}\n')
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    status, _, err = cli("enhance", "in", "-o", "out", "--manifest", name)
    assert (status, "name another file" in err) == (1, True)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
