"""Tags as another reader sees them, and channels that no encoder may filter or move."""

import struct

import av
import mutagen
import numpy as np
import pytest
import soundfile as sf
from mutagen import id3, mp4

from tests.media.making import RATE, copy, make, sweep
from tests.media.probing import ffmpeg, heard

SOUND = sweep(1)


def tagged(path, **tags):
    file = mutagen.File(make(path, SOUND))
    file.update(tags)
    file.save()
    return path


@pytest.mark.parametrize("version", [3, 4])
def test_an_mp3_keeps_its_frames_but_for_the_stale_ones(tmp_path, version):
    tag, frames = id3.ID3(), [id3.COMM(1, "deu", "note", "Grüße"), id3.USLT(1, "eng", "", "la\nla"), id3.POPM("me", 9)]
    for frame in (*frames, id3.TXXX(1, "replaygain_track_gain", "-3 dB")):
        tag.add(frame)
    tag.save(make(tmp_path / "a.mp3", SOUND), v2_version=version)
    assert copy(tmp_path / "a.mp3", tmp_path / "b.mp3") == ""
    assert sorted(map(repr, id3.ID3(tmp_path / "b.mp3").values())) == sorted(map(repr, frames))


def test_comments_and_lyrics_reach_an_mp3_as_such(tmp_path):
    copy(tagged(tmp_path / "a.flac", comment="Grüße", lyrics="la\nla"), tmp_path / "b.mp3")
    tag = id3.ID3(tmp_path / "b.mp3")
    assert (tag.getall("COMM")[0].text, tag.getall("USLT")[0].text) == (["Grüße"], "la\nla")


@pytest.mark.parametrize("before", ["flac", "ogg"])
@pytest.mark.parametrize("after", ["flac", "ogg", "opus"])
def test_repeated_fields_stay_apart_and_a_semicolon_stays_text(tmp_path, before, after):
    tags = {"artist": ["Ann", "Bo", "Cy"], "title": ["one;two"]}
    assert copy(tagged(tmp_path / f"a.{before}", **tags), tmp_path / f"b.{after}") == ""
    assert {name: mutagen.File(tmp_path / f"b.{after}")[name] for name in tags} == tags
    assert sf.info(tmp_path / f"b.{after}").frames == len(SOUND)


FOREIGN = ["Grüße".encode("latin-1"), "Привет".encode("cp1251"), "こんにちは".encode("shift_jis")]


@pytest.mark.parametrize("title", FOREIGN)
@pytest.mark.parametrize("after", ["wav", "flac", "mp3", "m4a", "mka"])
def test_a_tag_that_is_not_utf_8_keeps_its_bytes(tmp_path, title, after):
    text = title + bytes(2 - len(title) % 2)
    info = struct.pack("<4sI4s4sI", b"LIST", 12 + len(text), b"INFO", b"INAM", len(text)) + text
    content = make(tmp_path / "a.wav", SOUND).read_bytes() + info
    (tmp_path / "a.wav").write_bytes(b"RIFF" + struct.pack("<I", len(content) - 8) + content[8:])
    assert copy(tmp_path / "a.wav", output := tmp_path / f"b.{after}") == ""
    assert title in output.read_bytes()
    if after == "mp3":
        assert id3.ID3(output)["TIT2"].text[0].encode("latin-1") == title


@pytest.mark.parametrize("title", FOREIGN)
def test_an_old_mp3_keeps_the_tag_at_its_end(tmp_path, title):
    tag = (b"TAG" + title).ljust(127, b"\0") + b"\xff"
    source = make(tmp_path / "a.mp3", SOUND, options={"id3v2_version": "0"})
    source.write_bytes(source.read_bytes() + tag)
    assert copy(source, output := tmp_path / "b.mp3") == ""
    assert (output.read_bytes()[-128:], output.read_bytes()[:1]) == (tag, b"\xff")


@pytest.mark.parametrize("encoding", [0, 1, 3])
def test_a_comment_is_not_stale_for_its_first_word(tmp_path, encoding):
    frames = [id3.COMM(encoding, "eng", "", "Duration: one hour"), id3.TXXX(encoding, "Duration of stay", "3 days")]
    tag = id3.ID3()
    for frame in (*frames, id3.COMM(encoding, "eng", "iTunNORM", "0000")):
        tag.add(frame)
    tag.save(make(tmp_path / "a.mp3", SOUND))
    assert copy(tmp_path / "a.mp3", tmp_path / "b.mp3") == ""
    assert sorted(map(repr, id3.ID3(tmp_path / "b.mp3").values())) == sorted(map(repr, frames))


def test_an_mp3s_comments_keep_their_names_in_another_format(tmp_path):
    tag = id3.ID3()
    for frame in (id3.COMM(3, "eng", "", "Take two"), id3.COMM(3, "deu", "place", "Köln")):
        tag.add(frame)
    tag.save(make(tmp_path / "a.mp3", SOUND))
    assert copy(tmp_path / "a.mp3", tmp_path / "b.ogg") == ""
    tags = av.open(tmp_path / "b.ogg").streams[0].metadata
    assert (tags["comment"], tags["place"]) == ("Take two", "Köln")


def test_a_dotted_name_hides_no_tag_of_an_m4a(tmp_path):
    tags = {"©nam": ["Talk"], "----:com.apple.iTunes:org.example.id": [mp4.MP4FreeForm(b"7")]}
    stale = {"----:com.apple.iTunes:replaygain_track_gain": [mp4.MP4FreeForm(b"-3 dB")]}
    assert copy(tagged(tmp_path / "a.m4a", **tags, **stale), tmp_path / "b.m4a") == ""
    assert {name: value for name, value in mutagen.File(tmp_path / "b.m4a").items() if name != "©too"} == tags
    source = tagged(tmp_path / "a.flac", title="Talk", **{"org.example.id": "7"})
    assert copy(source, tmp_path / "c.m4a") == "m4a cannot hold the tag org.example.id"
    assert mutagen.File(tmp_path / "c.m4a")["©nam"] == ["Talk"]


def test_a_format_without_tags_says_what_is_lost(tmp_path):
    assert copy(tagged(tmp_path / "a.flac", title="Talk"), tmp_path / "b.au") == "au cannot hold the tag title"


def tones(channels):
    pitches = 1000 + 200 * np.arange(channels)
    return 0.2 * np.sin(2 * np.pi * np.outer(pitches, np.arange(RATE) / RATE)), pitches.tolist()


@pytest.mark.parametrize("channels", [6, 7, 8])
@pytest.mark.parametrize("after", ["m4a", "ogg", "opus", "webm"])
def test_no_unlabelled_channel_is_taken_for_the_subwoofer(tmp_path, channels, after):
    samples, pitches = tones(channels)
    sf.write(tmp_path / "a.wav", samples.T, RATE, format="WAV")
    copy(tmp_path / "a.wav", tmp_path / f"b.{after}")
    result = heard(tmp_path / f"b.{after}", channels)[:, :RATE]
    np.testing.assert_allclose(result.std(axis=1), samples.std(axis=1), rtol=0.1)
    assert np.abs(np.fft.rfft(result, RATE)).argmax(axis=1).tolist() == pitches


@pytest.mark.parametrize(("layout", "channels"), [("5.0", 5), ("6.1", 7)])
def test_each_channel_keeps_its_speaker_in_opus(tmp_path, layout, channels):
    samples, pitches = tones(channels)
    if layout == "6.1":
        samples[3], pitches[3] = 0.2 * np.sin(2 * np.pi * 60 * np.arange(RATE) / RATE), 60
    raw = ("-f", "f64le", "-ar", RATE, "-ch_layout", layout, "-i", "-")
    ffmpeg(*raw, tmp_path / "a.wav", input=samples.T.tobytes())
    assert copy(tmp_path / "a.wav", tmp_path / "b.opus") == ""
    assert np.abs(np.fft.rfft(heard(tmp_path / "b.opus", channels), RATE)).argmax(axis=1).tolist() == pitches
