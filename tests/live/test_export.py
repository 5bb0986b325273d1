"""The live graph, and `keras-rvae export`."""

import numpy as np
import onnx
import pytest
import scipy.signal
import soxr

from keras_rvae import LiveEnhancer
from keras_rvae.guide.config import SOFTENING
from keras_rvae.guide.runtime import filtered
from keras_rvae.live import export
from keras_rvae.signal import make_up, matrix_fft
from keras_rvae.signal.offset import without_offset
from keras_rvae.signal.stft import hop_at, sine_window, synthesis_window
from keras_rvae.storage.bundled import guide_path
from keras_rvae.storage.model_file import ModelFile, write_model_file
from keras_rvae.support.sessions import session_of
from keras_rvae.support.tracing import Graph
from tests.helpers import RATE, decibels, random_guide, streamed


def running(x, memory):
    return scipy.signal.lfilter([1], [1, -memory], x, axis=0)


def run(path, x):
    session = session_of(str(path))
    speech, presence = map(np.concatenate, zip(*export.hops(session, np.pad(x, (0, 4000)).astype("f4")), strict=True))
    assert 0 <= presence.min() <= presence.max() <= 1
    return speech[int(session.get_modelmeta().custom_metadata_map["latency"]) :][: len(x)]


@pytest.mark.parametrize("size", [256, 1024, 2824, 3072, 4 * 1531])
def test_the_traced_transforms_are_numpys(size):
    graph, x = Graph(), np.random.default_rng(0).standard_normal((3, size)).astype(np.float32)
    spectrum, padded = matrix_fft.rfft(graph.input("x", ("rows", size))), matrix_fft.quick_size(size)
    model = graph.model({"real": spectrum.real, "imag": spectrum.imag, "back": matrix_fft.irfft(spectrum, 1, padded)})
    real, imag, back = session_of(model).run(None, {"x": x})
    np.testing.assert_allclose(real + 1j * imag, np.fft.rfft(x, padded), atol=1e-3)
    np.testing.assert_allclose(back[:, :size], x, atol=1e-5)
    assert (matrix_fft.quick_size(size) == size) == (size < 4000)


@pytest.mark.parametrize(("rate", "full_band"), [(8000, True), (44_100, True), (48_000, False), (96_000, True)])
def test_the_graph_gives_what_numpy_and_the_network_do_on_the_whole_recording(tmp_path, noisy, rate, full_band):
    guide, hop, rng = random_guide(True, window_ms=40, full_band=full_band), hop_at(rate), np.random.default_rng(0)
    write_model_file(tmp_path / "mine.rvae", ModelFile(None, guide.stored()))
    x = soxr.resample(noisy[8000:24_000], RATE, rate) + rng.normal(0.1, 0.01, rate)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(x, 3 * hop), 4 * hop)[::hop].copy()
    offset, window = 0, sine_window(4 * hop, np.dtype(float))
    for frame in frames:
        frame[:], offset, _ = without_offset(frame, offset, window)
    spectra = np.fft.rfft(frames * window)[1:]  # The guide forgets the first frame.
    speech = filtered(guide, spectra.astype(np.complex64), 0.3, SOFTENING)[0]
    gains = abs(speech / spectra)
    own = make_up.power_sums(abs(spectra) ** 2, gains)
    weighted, heard = np.hsplit(running(make_up.talker_sums(own), 0.997), 2)
    talker = weighted / heard
    burial, recent = make_up.burial_sums(own, talker), running(make_up.limited_sums(own, talker), 0.992)
    floor = np.clip(heard / 8 - 1, 0, 1) * burial[:, :1] * make_up.burial_floor(0.04 * running(burial, 0.96), talker)
    floor = floor * (np.arange(gains.shape[1]) >= 6)
    frames = np.fft.irfft(spectra * np.maximum(gains * make_up.make_up_gain(recent), floor))
    synthesis, sums = synthesis_window(hop, int(0.04 * rate)), np.zeros((len(frames) + 3) * hop)
    for index, frame in enumerate(frames):
        sums[index * hop :][: 4 * hop] += frame * synthesis
    expected, result = (
        sums[3 * hop :][: rate - 3 * hop],
        streamed(x, rate, weights=tmp_path / "mine.rvae", dereverb=0.3),
    )
    assert decibels(result[hop : -2 * hop] - expected, expected) < -70


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100, 48_000])
def test_the_file_is_standard_and_gives_what_the_stream_does_through_silence_too(tmp_path, cli, noisy, rate):
    path = tmp_path / "live.onnx"
    assert cli("export", "-o", path, "--rate", rate, "--dereverb", 0.5, "--max-attenuation", 12)[0] == 0
    onnx.checker.check_model(model := onnx.load(path), full_check=True)
    assert [opset.domain for opset in model.opset_import] == [""]
    names = [value.name for value in (*model.graph.input, *model.graph.output)]
    assert names == ["audio", "state", "speech", "next_state", "speech_presence"]
    assert {entry.key: entry.value for entry in model.metadata_props}["sample_rate"] == str(rate)
    x = np.pad(np.insert(soxr.resample(noisy, RATE, rate), rate, np.zeros(rate // 2)), (0, rate // 10))
    expected = streamed(x, rate, dereverb=0.5, max_attenuation_db=12)
    assert decibels(run(path, x) - expected, expected) < -80


def test_a_users_guide_is_exported_and_one_that_looks_ahead_is_refused(tmp_path, cli, noisy):
    mine, path = tmp_path / "mine.rvae", tmp_path / "live.onnx"
    write_model_file(mine, ModelFile(None, random_guide(True).stored()))
    assert cli("export", "-o", path, "--weights", mine, "--rate", RATE)[0] == 0
    np.testing.assert_allclose(run(path, noisy)[:-1024], streamed(noisy, weights=mine)[:-1024], atol=1e-5)
    assert "--force" in cli("export", "-o", path)[2]
    assert "never overwritten" in cli("export", "-o", mine, "--weights", mine, "--force")[2]
    status, _, error = cli("export", "-o", tmp_path / "other.onnx", "--weights", guide_path(live=False))
    assert (status, "looks ahead" in error) == (1, True)


def test_a_file_that_disagrees_with_the_stream_is_not_written(tmp_path, cli, monkeypatch):
    monkeypatch.setattr(export, "LiveEnhancer", lambda rate, **_: LiveEnhancer(rate, max_attenuation_db=30))
    status, _, error = cli("export", "-o", tmp_path / "live.onnx", "--rate", RATE)
    assert (status, "within only" in error, list(tmp_path.iterdir())) == (1, True, [])


@pytest.mark.parametrize("fault", [np.nan, np.inf, -1e30])
def test_a_hop_with_a_bad_sample_counts_as_silence_and_the_stream_goes_on(tmp_path, cli, noisy, fault):
    cli("export", "-o", path := tmp_path / "live.onnx", "--rate", RATE)
    faulty, muted = noisy.copy(), noisy.copy()
    faulty[50 * 256 + 7], muted[50 * 256 : 51 * 256] = fault, 0
    assert decibels(run(path, faulty) - run(path, muted) + 1e-12, noisy) < -100
