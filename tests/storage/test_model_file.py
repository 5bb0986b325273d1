import gc
import io
import json
import pickle
import pickletools
import re
import shutil
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from keras_rvae import BRNNVAE, InverseSTFT, LiveEnhancer, RVAEEnhancer
from keras_rvae.backend import keras
from tests.helpers import DATA, RATE, SPEECH, sdr, streamed

RELEASED = DATA / "format-1.rvae"
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda values: st.lists(values, max_size=2) | st.dictionaries(st.text(max_size=3), values, max_size=2),
    max_leaves=3,
)


def altered(path, header=None, entries=None, compression=zipfile.ZIP_STORED, original=RELEASED):
    with zipfile.ZipFile(original) as archive:
        content = {name: archive.read(name) for name in archive.namelist()}
    fields = json.loads(content["header.json"])
    if header:
        header(fields)
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, data in (content | {"header.json": json.dumps(fields)} | (entries or {})).items():
            archive.writestr(name, data)
    return path


def npy_header(descr, shape):
    np.lib.format.write_array_header_1_0(
        buffer := io.BytesIO(), {"descr": descr, "fortran_order": False, "shape": shape}
    )
    return buffer.getvalue()


def enhancers_in(name):
    """These pickles also hold streams and results, which are not stored data. They are read as mocks."""

    class Unpickler(pickle.Unpickler):
        def find_class(self, module, name):
            is_stored = not module.startswith("keras_rvae") or re.search(
                "estimator|steps|models|inference|storage", module
            )
            return super().find_class(module, name) if is_stored else type(name, (), {"of": print, "__new__": new})

    def new(cls, *_):
        return object.__new__(cls)

    return Unpickler(io.BytesIO((DATA / name).read_bytes())).load()


def loads_or_refuses(path):
    try:
        enhancer = RVAEEnhancer.load(path)
    except ValueError as error:
        return str(path) in str(error)
    return all(np.isfinite(weight).all() for weight in enhancer.prior_.get_weights())


def test_a_saved_enhancer_loads_whole(tmp_path, trained, noisy):
    trained.save(tmp_path / "mine.rvae")
    loaded = RVAEEnhancer.load(tmp_path / "mine.rvae")
    assert (loaded.get_params(), loaded.history_) == (trained.get_params(), trained.history_)
    expected = trained.transform(noisy)
    np.testing.assert_array_equal(loaded.transform(noisy), expected)
    np.testing.assert_array_equal(
        RVAEEnhancer.fast(weights=tmp_path / "mine.rvae", n_iter=3).transform(noisy), expected
    )


def test_format_1_still_opens():
    enhancer = RVAEEnhancer.load(RELEASED)
    assert (enhancer.model, enhancer.latent_dim, len(enhancer.history_["loss"])) == ("rnn", 1, 1)
    power = np.linspace(0.01, 5, 3 * 513, dtype=np.float32).reshape(1, 3, 513)
    np.testing.assert_allclose(enhancer.prior_(power), np.load(DATA / "format-1-variance.npy"), rtol=1e-4)


def test_what_the_first_release_pickled_opens_and_runs_unguided(clean):
    objects = enhancers_in("format-1.pickle")
    x = clean[8000:24_000] + np.random.default_rng(0).standard_normal(RATE) * clean[8000:24_000].std()
    weak, bundled = np.load(DATA / "format-1-enhanced.npy")
    np.testing.assert_allclose(objects["unfitted"].transform(x), bundled, atol=1e-4)
    for enhancer in (objects["fitted"], RVAEEnhancer.load(RELEASED).set_params(n_iter=3)):
        assert enhancer.guide_ is None
        assert sdr(clean[8000:24_000], enhancer.transform(x)) >= sdr(clean[8000:24_000], weak)
        np.testing.assert_allclose(enhancer.set_params(protect_weak_prior=False).transform(x), weak, atol=1e-4)
    assert objects["pipeline"][1].get_params() == RVAEEnhancer.paper(guide_share=0.0).get_params()
    assert type(objects["pipeline"][2]) is InverseSTFT


@pytest.mark.usefixtures("uncompiled_training")
def test_format_2_still_opens_and_its_checkpoint_resumes(tmp_path):
    enhancer = RVAEEnhancer.load(DATA / "format-2.rvae")
    mask = enhancer.guide_(np.linspace(-1, 1, 3 * 6 * 256, dtype=np.float32).reshape(1, 3, 6, 256))
    np.testing.assert_allclose(mask, np.load(DATA / "format-2-mask.npy"), atol=1e-4)
    checkpoint, first = shutil.copy(DATA / "format-2.rvae.checkpoint", tmp_path), enhancer.history_["guide_loss"]
    enhancer.set_params(max_epochs=2, warm_start=True).fit(SPEECH, checkpoint=checkpoint, resume=True)
    assert enhancer.history_["guide_loss"][:-1] == first


def test_what_the_second_release_pickled_opens_and_does_as_well(clean):
    objects = enhancers_in("format-2.pickle")
    x = clean[8000:32_000] + np.random.default_rng(0).standard_normal(24_000) * clean[8000:32_000].std()
    before = sdr(clean[8000:32_000], np.load(DATA / "format-2-enhanced.npy")[0])
    for enhancer in (objects["fitted"], RVAEEnhancer.load(DATA / "format-2.rvae").set_params(n_iter=3)):
        assert sdr(clean[8000:32_000], enhancer.transform(x)) > before - 0.2
    assert (objects["custom"].model, repr(objects["custom"].algorithm)) == (BRNNVAE, "PEEM()")


def test_what_the_third_release_pickled_opens_with_its_networks_and_no_former_keys(noisy):
    objects = pickle.loads((DATA / "format-3.pickle").read_bytes())
    fitted, loaded = objects["pipeline"][1], RVAEEnhancer.load(RELEASED)
    np.testing.assert_equal(fitted.prior_.get_weights(), loaded.prior_.get_weights())
    np.testing.assert_equal(fitted.guide_.get_weights(), RVAEEnhancer.load(DATA / "format-3.rvae").guide_.get_weights())
    assert (fitted.history_, fitted.n_iter, hasattr(fitted, "guided_fraction")) == (loaded.history_, None, False)
    assert objects["unfitted"].get_params() == RVAEEnhancer.fast(weights="librispeech").get_params()
    assert objects["pipeline"].transform(noisy).shape == noisy.shape


def test_a_pickle_names_only_the_public_class(trained):
    texts = {text for _, text, _ in pickletools.genops(pickle.dumps(trained)) if isinstance(text, str)}
    assert {text for text in texts if "keras" in text} == {"keras_rvae"}


@pytest.mark.usefixtures("uncompiled_training")
def test_a_checkpoint_of_format_3_resumes(tmp_path):
    def as_format_3(fields):
        fields["format_version"] = 3
        fields["parameters"]["guided_fraction"] = 0.2
        for guide in (fields["guide"], fields["training"]["guide"]):
            guide["config"] |= {"echo": False, "local_levels": True, "short_window": False}

    checkpoint = altered(tmp_path / "run", as_format_3, original=DATA / "format-2.rvae.checkpoint")
    enhancer = RVAEEnhancer.load(checkpoint).set_params(max_epochs=1, warm_start=True)
    before = enhancer.history_
    assert enhancer.fit(SPEECH, checkpoint=checkpoint, resume=True).history_ == before


def test_format_3_still_opens_and_gives_its_results(clean):
    speech = streamed(clean[8000:20_000], 48_000, weights=DATA / "format-3.rvae", dereverb=0.5)
    assert sdr(np.load(DATA / "format-3-speech.npy"), speech) > 35  # With no guide it would be 3 dB.
    assert LiveEnhancer(48_000, weights=DATA / "format-3.rvae").latency == 1919
    offline = RVAEEnhancer.instant(DATA / "format-3-offline.rvae", dereverb=0.5, sample_rate=48_000)
    assert sdr(np.load(DATA / "format-3-offline.npy"), offline.transform(clean[8000:20_000])) > 35


def test_format_4_opens_with_its_networks_and_settings():
    source = RVAEEnhancer.load(DATA / "format-2.rvae")
    for opened in (RVAEEnhancer.load(DATA / "format-4.rvae"), pickle.loads((DATA / "format-4.pickle").read_bytes())):
        np.testing.assert_equal(opened.prior_.get_weights(), source.prior_.get_weights())
        np.testing.assert_equal(opened.guide_.get_weights(), source.guide_.get_weights())
        assert (opened.repair, opened.music, opened.history_) == (False, "remove", source.history_)


@pytest.mark.parametrize("network", ["weights", "guide"])
def test_weights_that_overflow_are_an_error_and_not_silence(cli, tmp_path, noisy_file, network):
    with zipfile.ZipFile(DATA / "format-2.rvae") as archive:
        np.save(huge := io.BytesIO(), np.load(io.BytesIO(archive.read(f"{network}/0.npy"))) * np.float32(1e37))
    path = altered(tmp_path / "a.rvae", entries={f"{network}/0.npy": huge.getvalue()}, original=DATA / "format-2.rvae")
    status, _, err = cli("enhance", noisy_file, "-o", tmp_path / "b.wav", "--weights", path)
    assert (status, "overflow" in err, (tmp_path / "b.wav").exists()) == (1, True, False)


@pytest.mark.parametrize(
    "change", [{"echo": True}, {"width": 999}, {"blocks": 10**9}, {"causal": "no"}, {"dtype": "x"}]
)
def test_a_bad_guide_is_refused(tmp_path, change):
    path = altered(
        tmp_path / "bad.rvae", lambda fields: fields["guide"]["config"].update(change), original=DATA / "format-2.rvae"
    )
    with pytest.raises(ValueError, match=r"guide's configuration|shapes"):
        RVAEEnhancer.load(path)


def test_a_refused_huge_network_is_not_allocated_by_the_next_model(tmp_path):
    with pytest.raises(ValueError, match="shapes"):
        RVAEEnhancer.load(
            altered(tmp_path / "a.rvae", lambda fields: fields["prior"]["config"].update(hidden_units=999))
        )
    with keras.StatelessScope():  # which ends by creating every variable that is still pending
        pass
    gc.collect()
    variables = [item for item in gc.get_objects() if type(item) is keras.src.backend.Variable]
    assert variables
    assert not [variable for variable in variables if 999 in variable.shape and variable._value is not None]


@pytest.mark.usefixtures("uncompiled_training")
def test_a_format_1_checkpoint_still_resumes(tmp_path):
    checkpoint = shutil.copy(DATA / "format-1.rvae.checkpoint", tmp_path)
    enhancer = RVAEEnhancer.load(RELEASED).set_params(max_epochs=2)
    first = enhancer.history_["loss"]
    assert enhancer.fit(SPEECH, checkpoint=checkpoint, resume=True).history_["loss"][:-1] == first


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"header": lambda fields: fields.update(format_version=99)}, "newer"),
        ({"header": lambda fields: fields["prior"]["config"].update(hidden_units=4096)}, "shapes"),
        ({"header": lambda fields: fields["prior"]["config"].update(latent_dim=10**9)}, "latent_dim"),
        ({"header": lambda fields: fields["prior"].update({"class": "os.system"})}, "unknown"),
        ({"header": lambda fields: fields["parameters"].update(nmf_rank=10**9)}, "nmf_rank"),
        ({"entries": {"weights/0.npy": npy_header("<f4", (10**6, 10**6))}}, "declares a shape"),
        ({"entries": {"weights/0.npy": npy_header("|O", (1,)) + pickle.dumps(1)}}, "plain array"),
        ({"compression": zipfile.ZIP_DEFLATED}, "compressed"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, change, cause):
    with pytest.raises(ValueError, match=cause):
        RVAEEnhancer.load(altered(tmp_path / "bad.rvae", **change))


@pytest.mark.parametrize(
    ("content", "cause"), [(pickle.dumps({}), "not a keras-rvae"), (b"PK\x03\x04...", "truncated")]
)
def test_a_foreign_or_truncated_file_is_refused(tmp_path, content, cause):
    (tmp_path / "bad.rvae").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        RVAEEnhancer.load(tmp_path / "bad.rvae")


def test_a_file_cannot_point_at_another_or_start_processes(tmp_path):
    path = altered(tmp_path / "a.rvae", lambda fields: fields["parameters"].update(weights="other.rvae", n_jobs=999))
    enhancer = RVAEEnhancer.load(path)
    assert (enhancer.weights, enhancer.n_jobs) == (str(path), None)


def test_fuzzed_bytes(tmp_path):
    original, rng = RELEASED.read_bytes(), np.random.default_rng(0)
    for _ in range(300):
        content = np.frombuffer(original, np.uint8).copy()
        content[rng.integers(-1500, 1500, 2)] = rng.integers(256, size=2)  # the directory and the header
        (tmp_path / "fuzzed.rvae").write_bytes(content.tobytes())
        assert loads_or_refuses(tmp_path / "fuzzed.rvae")


@pytest.mark.parametrize("section", [(), ("prior",), ("prior", "config"), ("parameters",), ("history",)])
@given(st.data(), JSON_VALUES)
def test_fuzzed_header(tmp_path_factory, section, data, value):
    def change(fields):
        for key in section:
            fields = fields[key]
        fields[data.draw(st.sampled_from(sorted(fields)))] = value

    assert loads_or_refuses(altered(tmp_path_factory.getbasetemp() / "fuzzed.rvae", change))
