"""An output that is not what was meant never gets its name."""

import pytest

from keras_rvae.media import write
from tests.media.making import copy, make, sweep


def halved(file):
    file.truncate(file.seek(0, 2) // 2)


def zeroed(file):
    size = file.seek(0, 2)
    file.seek(0)
    file.write(bytes(size))


@pytest.mark.parametrize("fault", [halved, zeroed])
@pytest.mark.parametrize("kind", ["wav", "flac", "ogg", "opus", "mp3", "aiff", "caf", "m4a", "mp4", "mov", "mkv"])
def test_a_faulty_output_is_an_error_that_leaves_nothing(tmp_path, monkeypatch, kind, fault):
    def faulty(output, *arguments, **options):
        result = encode(output, *arguments, **options)
        output.flush()
        fault(output)
        return result

    encode, source = write._encode, make(tmp_path / "a.mp4", sweep(), video=True)
    monkeypatch.setattr(write, "_encode", faulty)
    with pytest.raises(ValueError, match="failed its check"):
        copy(source, tmp_path / "out" / f"b.{kind}")
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize(
    ("old", "new", "difference"),
    [(b"trak", b"free", "holds audio instead of video, audio"), (b"stsz", b"free", "video")],
)
def test_a_lost_picture_is_named(tmp_path, monkeypatch, old, new, difference):
    def faulty(output, *arguments, **options):
        result = encode(output, *arguments, **options)
        output.seek(0)
        output.seek(output.read().index(old))
        output.write(new)
        return result

    encode, source = write._encode, make(tmp_path / "a.mp4", sweep(), video=True)
    monkeypatch.setattr(write, "_encode", faulty)
    with pytest.raises(ValueError, match=f"failed its check.*{difference}"):
        copy(source, tmp_path / "b.mp4")
