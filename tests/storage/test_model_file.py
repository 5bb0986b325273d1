import io
import json
import pickle
import shutil
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from keras_rvae import RVAEEnhancer
from tests.helpers import DATA, SPEECH

RELEASED = DATA / "format-1.rvae"
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda values: st.lists(values, max_size=2) | st.dictionaries(st.text(max_size=3), values, max_size=2),
    max_leaves=3,
)


def altered(path, header=None, entries=None, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(RELEASED) as archive:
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
