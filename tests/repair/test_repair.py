"""Damage is found and filled, and what is no damage is left alone."""

import numpy as np
import pytest
import soundfile as sf
import soxr

from keras_rvae import RVAEEnhancer
from keras_rvae.pipeline.repair import KINDS, repaired
from keras_rvae.rvae.graph import built_in_prior
from keras_rvae.signal.stft import hop_at
from tests import damage, sounds, voices
from tests.helpers import RATE, SPEECH, run_python, sdr

CLEAN, HEARD = damage.speech()
LEVEL = 0.2


def repair(x, rate=RATE, model="rnn"):
    """The samples, and the kinds of damage that were found."""
    result, frames = repaired(x[None].copy(), hop_at(rate), built_in_prior("librispeech", model))
    return result[0], {kind for kind, row in zip(KINDS, frames, strict=True) if row.any()}


def part_clipped():
    return np.r_[HEARD[: 2 * RATE], HEARD[2 * RATE : 4 * RATE].clip(-LEVEL, LEVEL), HEARD[4 * RATE :]]


CLIPPED = {
    "evenly": lambda: HEARD.clip(-LEVEL, LEVEL),
    "lightly": lambda: HEARD.clip(-0.6, 0.6),
    "on one side": lambda: np.maximum(HEARD, -LEVEL),
    "unevenly": lambda: HEARD.clip(-0.15, 0.4),
    "in a part": part_clipped,
}


@pytest.mark.parametrize("how", CLIPPED)
@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (1e-4, 0), (1, 0.1)])
def test_clipping_is_undone_and_the_other_samples_stay(how, gain, offset):
    x = (clipped := CLIPPED[how]()) * gain + offset
    result, kinds = repair(x)
    assert kinds == {"clipping"}
    assert sdr(HEARD, result - offset) > sdr(HEARD, clipped) + 5
    is_changed = (result != x) & (clipped == HEARD)
    assert is_changed.sum() < 0.02 * np.sum(clipped != HEARD) + 3  # Those lie within a thousandth of the level.


@pytest.mark.parametrize("how", ["libmp3lame", "aac", 44_100, 12_000])
def test_tops_that_ripple_are_found(how):
    x, rate = CLIPPED["evenly"](), RATE if isinstance(how, str) else how
    x, clean = (damage.coded(x, how), CLEAN) if rate == RATE else (soxr.resample(y, RATE, rate) for y in (x, CLEAN))
    assert sdr(clean, repair(x, rate)[0]) > sdr(clean, x) + 3


@pytest.mark.parametrize(
    ("ms", "rate", "held"), [(10, RATE, False), (20, 44_100, True), (4, 8000, True), (60, RATE, False)]
)
def test_gaps_are_filled_and_the_other_samples_stay(ms, rate, held):
    clean, heard = damage.speech(rate)
    x, lost = damage.with_gaps(heard, ms, rate, held=held)
    result, kinds = repair(x, rate)
    assert kinds == {"gap"}
    assert sdr(clean, result) > sdr(clean, x) + (3 if ms < 60 else 0.3)
    assert not np.any((result != x) & ~lost & ~np.roll(lost, -1))  # A held sample starts its run.


@pytest.mark.parametrize(("count", "rate"), [(3, RATE), (80, RATE), (80, 48_000)])
def test_clicks_go_with_their_tails(count, rate):
    heard = damage.speech(rate)[1]
    result, kinds = repair(x := damage.with_clicks(heard, count, rate), rate)
    assert kinds == {"click"}
    assert sdr(heard, result) > sdr(heard, x) + 8
    assert np.mean(result != x) < 0.001 * count


def test_all_three_at_once():
    x = damage.with_gaps(damage.with_clicks(HEARD, 50).clip(-0.4, 0.4))[0]
    result, kinds = repair(x)
    assert kinds == set(KINDS)
    assert sdr(CLEAN, result) > sdr(CLEAN, x) + 4


UNDAMAGED = {
    **{path.stem: lambda path=path: sf.read(path)[0] for path in sorted(SPEECH.iterdir())},
    "a gate": lambda: damage.gated(HEARD, -18),
    "a long hole": lambda: HEARD * (np.abs(np.arange(len(HEARD)) - 30_000) > 800),
    "a limiter": lambda: damage.limited(HEARD, 0.15),
    "a limiter and MP3": lambda: damage.coded(damage.limited(HEARD, 0.15), "libmp3lame"),
    "a band with a drum": lambda: sounds.band(6),
    "singing": voices.melody,
    "a held note": lambda: voices.held_note(200, 2, depth=0),
    "a sine": lambda: np.round(3000 * np.sin(np.arange(3 * RATE) * 2 * np.pi * 50 / RATE)),
    "coarse steps": lambda: np.round(HEARD * 20),
    "silence": lambda: np.zeros(RATE),
}


@pytest.mark.parametrize("name", UNDAMAGED)
def test_what_is_no_damage_stays_as_it_is(name):
    result, kinds = repair(x := UNDAMAGED[name]())
    assert not kinds
    np.testing.assert_array_equal(result, x)


@pytest.mark.parametrize("model", ["ffnn", "brnn"])
def test_the_other_priors_repair_too(model):
    assert sdr(CLEAN, repair(x := CLIPPED["evenly"](), model=model)[0]) > sdr(CLEAN, x) + 4


def test_the_enhancer_repairs_each_channel_across_blocks_and_says_where(enhancer):
    clean, heard = np.tile(CLEAN, 4), np.tile(HEARD, 4)
    first, second = heard.copy(), heard.copy()
    first[10 * RATE : 15 * RATE] = first[10 * RATE : 15 * RATE].clip(-LEVEL, LEVEL)
    gap = 20 * RATE + np.abs(heard[20 * RATE : 22 * RATE]).argmax()
    second[gap : gap + 320] = 0
    parts = enhancer.separate(x := np.stack([first, second]))
    plain = enhancer.set_params(repair=False).separate(x)
    assert sdr(clean, parts.speech[0]) > sdr(clean, plain.speech[0]) + 3
    assert plain.findings["repaired"] == []
    *clipping, last = parts.findings["repaired"]
    assert {stretch["kind"] for stretch in clipping} == {"clipping"}
    assert 9.9 < clipping[0]["start"] < 11
    assert 13.5 < clipping[-1]["end"] < 15.1
    assert last == {
        "start": pytest.approx(gap / RATE, abs=0.02),
        "end": pytest.approx(gap / RATE + 0.02, abs=0.02),
        "kind": "gap",
    }
    assert RVAEEnhancer.paper().repair is False


@pytest.mark.parametrize("subtype", ["FLOAT", "PCM_16"])
def test_restored_peaks_pass_full_scale_as_floats_and_get_room_as_integers(cli, tmp_path, subtype):
    sf.write(tmp_path / "a.wav", x := (HEARD / LEVEL).clip(-1, 1), RATE, subtype)
    assert cli("enhance", tmp_path / "a.wav", "-o", tmp_path / "b.wav")[0] == 0
    assert cli("enhance", tmp_path / "a.wav", "-o", tmp_path / "c.wav", "--no-repair")[0] == 0
    result, plain = (sf.read(tmp_path / name)[0] for name in ("b.wav", "c.wav"))
    assert np.abs(result).max() > 2 if subtype == "FLOAT" else np.abs(result).max() < 0.995
    assert sdr(CLEAN, result) > max(sdr(CLEAN, x), sdr(CLEAN, plain)) + 3


def test_it_needs_no_tensorflow(tmp_path):
    sf.write(tmp_path / "a.wav", CLIPPED["evenly"](), RATE)
    program = "import sys, keras_rvae as k; print(k.RVAEEnhancer.instant('librispeech').separate(sys.argv[1]).findings)"
    result = run_python("-c", f"{program}; print('tensorflow' in sys.modules)", tmp_path / "a.wav")
    assert "'clipping'" in result.stdout, result.stderr
    assert result.stdout.endswith("False\n")
