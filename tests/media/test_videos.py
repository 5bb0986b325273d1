"""A video is the same before and after, by all that a probe reports of it, but for its sound."""

import io
import struct

import numpy as np
import pytest

from tests.media.making import RATE, copy, error_db, lag, make, packets, read, sweep
from tests.media.probing import ffmpeg, heard, probe, shown, with_box

SOUND = sweep(4)
VIDEO_ENTRY = (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1")
BOXES = {
    "Dolby Vision": struct.pack(">I4s5B19x", 32, b"dvcC", 1, 0, 18, 53, 32),
    "3D": struct.pack(">I4s4xB", 13, b"st3d", 2),
    "unknown": struct.pack(">I4s4s", 12, b"abcd", b"mine"),
}
H264 = ("-c:v", "libx264", "-g", "20", "-pix_fmt", "yuv420p")
KINDS = {
    "plain.mp4": H264,
    "faststart.mp4": (*H264, "-movflags", "faststart"),
    "phone.mov": (*H264, "-movflags", "use_metadata_tags", "-metadata", "com.apple.quicktime.make=Apple"),
    "prores.mov": ("-c:v", "prores_ks", "-profile:v", "4444", "-c:a", "pcm_s24le", "-timecode", "01:02:03:04"),
    "hdr.mp4": (*H264, "-color_primaries", "bt2020", "-color_trc", "smpte2084", "-movflags", "write_colr"),
    "tracks.mp4": (*H264, "-map", "1", "-map", "2", "-c:s", "mov_text", "-metadata:s:a:1", "language=deu"),
    "tracks.mkv": (*H264, "-map", "1", "-map", "2", "-c:a", "flac", "-metadata:s:s", "title=Words", "-metadata", "a=b"),
    "interlaced.mkv": (*H264, "-flags", "+ildct", "-top", "1", "-color_range", "pc", "-c:a", "flac"),
    "plain.webm": ("-c:v", "libvpx"),
}


def video(path, *flags):
    (words := path.with_name("words.srt")).write_text("1\n00:00:01,000 --> 00:00:02,000\nHello\n\n")
    inputs = (
        "-f",
        "lavfi",
        "-i",
        "testsrc=duration=4:size=64x48:rate=10",
        "-i",
        make(path.with_name("sound.wav"), SOUND),
    )
    ffmpeg(*inputs, "-i", words, "-map", "0", "-map", "1", *flags, path)
    return path


def assert_same_but_for_the_sound(source, warning=""):
    output = source.with_stem("output")
    assert copy(source, output) == warning
    assert probe(output) == probe(source)
    assert shown(output) == shown(source)
    return output


@pytest.mark.parametrize("name", KINDS)
def test_all_that_a_probe_reports_is_kept(tmp_path, name):
    warning = "of its 2 sound tracks, only number 1 was enhanced; the others were copied as they are"
    source = video(tmp_path / name, *KINDS[name])
    output = assert_same_but_for_the_sound(source, warning * name.startswith("tracks"))
    assert abs(lag(heard(source)[0], heard(output)[0])) <= RATE / 1000


def test_the_containers_own_aspect_ratio_is_kept_or_its_loss_is_told(tmp_path):
    ffmpeg("-i", video(tmp_path / "v.mp4", *H264), "-c", "copy", "-aspect", "16:9", source := tmp_path / "a.mp4")
    copy(source, tmp_path / "b.mov")
    for output in (assert_same_but_for_the_sound(source), tmp_path / "b.mov"):
        assert probe(output)[2][0]["display_aspect_ratio"] == "16:9"
    assert "shape of 16:9 is lost" in copy(source, tmp_path / "b.mkv")


@pytest.mark.parametrize("name", BOXES)
def test_boxes_that_ffmpeg_would_drop_are_kept(tmp_path, name):
    source = with_box(video(tmp_path / "a.mp4", *H264), VIDEO_ENTRY, b"avcC", BOXES[name])
    assert BOXES[name] in assert_same_but_for_the_sound(source).read_bytes()


@pytest.mark.parametrize("kind", ["mp4", "mov"])
def test_the_index_stays_in_front(tmp_path, kind):
    copy(source := video(tmp_path / "a.mp4", *KINDS["faststart.mp4"]), output := tmp_path / f"b.{kind}")
    assert output.read_bytes().index(b"moov") < output.read_bytes().index(b"mdat")
    assert shown(output) == shown(source)


def edited(path, spans):
    """With an edit list that shows these (start, length) seconds of each track."""
    content = bytearray(video(path, *H264, "-bf", "0", "-video_track_timescale", RATE).read_bytes())
    moov = content.rindex(b"moov") - 4
    for trak, priming in ((content.rindex(b"trak"), 1024), (content.index(b"trak", moov), 0)):
        rows = [
            struct.pack(">IiI", int(1000 * length), int(RATE * start) + priming, 1 << 16) for start, length in spans
        ]
        at = content.index(b"elst", trak)
        content[at + 8 : at + 24] = len(rows).to_bytes(4) + b"".join(rows)
        for start in (moov, trak - 4, at - 12, at - 4):
            content[start : start + 4] = (int.from_bytes(content[start : start + 4]) + 12 * len(rows) - 12).to_bytes(4)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("kind", ["mp4", "mov"])
@pytest.mark.parametrize("spans", [[(0.7, 2.0)], [(0.0, 1.0), (2.5, 1.2)], [(2.1, 1.0), (0.5, 1.0)]])
def test_what_an_edit_list_shows_stays_the_same(tmp_path, kind, spans):
    sound = heard(assert_same_but_for_the_sound(edited(tmp_path / f"a.{kind}", spans)))[0]
    assert abs(len(sound) - RATE * sum(length for _, length in spans)) <= 1024
    at = 0
    for start, length in spans:
        expected = SOUND[int(RATE * start) :][: int(RATE * length)]
        assert abs(lag(expected, sound[at : at + len(expected)])) <= (
            1024 if at else 1
        )  # a cut is followed to the packet
        at += len(expected)


def test_an_edit_list_that_another_format_cannot_hold_is_told(tmp_path):
    assert "edit list" in copy(edited(tmp_path / "a.mp4", [(0.7, 2.0)]), tmp_path / "b.mkv")


def test_a_track_that_cannot_be_decoded_is_copied_or_its_loss_is_told(tmp_path):
    source = video(tmp_path / "a.mov", *H264, "-map", "1", "-c:a:1", "alac")
    source.write_bytes(source.read_bytes().replace(b"alac", b"zzzz"))
    copy(source, tmp_path / "b.mov")
    assert probe(tmp_path / "b.mov") == probe(source)
    assert "audio stream has no place in mkv: left out" in copy(source, tmp_path / "b.mkv")


@pytest.mark.parametrize(("kind", "flags"), [("mka", ("-c:s", "copy")), ("m4a", ("-c:s", "mov_text"))])
def test_a_sound_files_other_tracks_are_copied(tmp_path, kind, flags):
    tracks = video(tmp_path / "v.mkv", *KINDS["tracks.mkv"])
    ffmpeg("-i", tracks, "-map", "0:a", "-map", "0:s", "-c:a", "alac", *flags, source := tmp_path / f"a.{kind}")
    assert "the others were copied" in copy(source, output := tmp_path / f"b.{kind}")
    assert len(probe(source)[2]) == 2
    assert probe(output) == probe(source)


def test_h264_that_a_browser_calls_webm_is_written_as_matroska(tmp_path):
    source = video(tmp_path / "a.webm", *H264, "-c:a", "libopus", "-f", "matroska")
    assert copy(source, tmp_path / "b.webm") == ""
    assert packets(tmp_path / "b.webm", "video") == packets(source, "video")


def test_an_ogg_video_is_refused_and_ogg_flac_stays_lossless(tmp_path):
    with pytest.raises(ValueError, match="has a picture"):
        copy(video(tmp_path / "a.ogg", "-c:v", "libtheora"), tmp_path / "b.ogg")
    ffmpeg("-i", tmp_path / "sound.wav", "-c:a", "flac", tmp_path / "a.oga")
    assert copy(tmp_path / "a.oga", tmp_path / "b.oga") == ""
    np.testing.assert_array_equal(heard(tmp_path / "b.oga"), heard(tmp_path / "sound.wav"))


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("a.wav", ("-c:a", "g722", "-ar", 16_000)),
        ("a.wav", ("-c:a", "libmp3lame")),
        ("a.mp4", ("-movflags", "frag_keyframe+empty_moov")),
        ("a.mp4", ("-movflags", "frag_keyframe+empty_moov+default_base_moof", "-frag_duration", 500_000)),
        ("a.mp4", ("-f", "lavfi", "-i", "testsrc=duration=4:size=64x48", "-movflags", "frag_keyframe+empty_moov")),
        ("a.caf", ("-c:a", "alac")),
    ],
)
@pytest.mark.parametrize("piped", [False, True])
def test_unusual_but_sound_files_give_no_warning(tmp_path, name, flags, piped):
    ffmpeg(
        "-i",
        make(tmp_path / "sound.flac", SOUND + 0.01 * np.random.default_rng(0).standard_normal(len(SOUND))),
        *flags,
        source := tmp_path / name,
    )
    output = Unseekable()
    assert copy(Unseekable(source.read_bytes()) if piped else source, output if piped else tmp_path / "b.wav") == ""
    samples, expected = read(io.BytesIO(output.getvalue()) if piped else tmp_path / "b.wav")[0], heard(source)[0]
    assert abs(len(samples) - len(expected)) <= RATE / 10  # FFmpeg closes up the lead-in that keeps it in sync
    shift = lag(expected, samples)
    assert abs(shift) <= RATE / 10
    assert error_db(expected[2000:-2000], samples[2000 + shift :][: len(expected) - 4000]) < -40


class Unseekable(io.BytesIO):
    def seekable(self):
        return False
