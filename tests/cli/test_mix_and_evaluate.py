import csv
import json
import shutil

import numpy as np
import pyloudnorm
import pytest
import soundfile as sf

from tests.helpers import RATE, SPEECH, noisy_copy, sdr


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.fixture
def noise(tmp_path):
    rng = np.random.default_rng(0)
    for name, shape, rate in (("cafe/a.wav", (9000, 2), 44_100), ("street/b.flac", 200_000, RATE)):
        (tmp_path / "noise" / name).parent.mkdir(parents=True)
        sf.write(tmp_path / "noise" / name, rng.uniform(-0.1, 0.1, shape), rate)
    return tmp_path / "noise"


def test_mixtures_have_the_loudness_ratio_in_their_manifest(cli, tmp_path, noise):
    assert cli("mix", SPEECH, noise, "-o", tmp_path / "set")[0] == 0
    rows, loudness = rows_of(tmp_path / "set" / "manifest.csv"), pyloudnorm.Meter(RATE).integrated_loudness
    assert len(rows) == 4
    for row in rows:
        clean, noisy = (sf.read(tmp_path / "set" / side / row["file"])[0] for side in ("clean", "noisy"))
        assert row["snr_db"] in ("-5", "0", "5")
        assert row["noise"].startswith(row["noise_type"])
        assert loudness(clean) - loudness(noisy - clean) == pytest.approx(int(row["snr_db"]), abs=0.05)


def test_mixing_is_seeded_and_overwrites_only_by_force(cli, tmp_path, noise):
    def manifest(*flags):
        return cli("mix", SPEECH, noise, "-o", tmp_path / "set", *flags)[0], rows_of(tmp_path / "set" / "manifest.csv")

    first = manifest()[1]
    assert manifest("--seed", 1) == (1, first)
    assert manifest("--force") == (0, first)
    assert manifest("--force", "--seed", 1)[1] != first


def test_evaluate(cli, tmp_path, clean):
    for side, extension, audio in (("clean", "flac", clean), ("out", "wav", noisy_copy(clean, 10))):
        (tmp_path / side).mkdir()
        sf.write(tmp_path / side / f"=1+1.{extension}", audio, RATE)
        sf.write(tmp_path / side / f"silent.{extension}", audio * (side == "out"), RATE)
    shutil.copytree(tmp_path / "out", tmp_path / "noisy")
    sf.write(tmp_path / "noisy" / "=1+1.wav", noisy_copy(clean, 0), RATE)
    arguments = ("evaluate", tmp_path / "clean", tmp_path / "out", "--noisy", tmp_path / "noisy")
    status, out, err = cli(*arguments, "--csv", tmp_path / "scores.csv", "--json")
    summary, rows = json.loads(out)["si_sdr"], rows_of(tmp_path / "scores.csv")
    assert (status, summary["n"], "silent" in err) == (0, 1, True)
    assert summary["mean"] == pytest.approx(sdr(clean, noisy_copy(clean, 10)), abs=0.01)
    assert summary["improvement"] == pytest.approx(10, abs=0.2)
    assert list(rows[0]) == ["file", "si_sdr", "pesq_wb", "pesq_nb", "pesq_raw", "estoi"]
    assert (rows[0]["file"], rows[1]["estoi"]) == ("'=1+1.flac", "NaN")

    (tmp_path / "out" / "silent.wav").unlink()
    status, out, err = cli(*arguments)
    assert (status, "improvement" in out, "silent.flac: no file" in err) == (1, True, True)
