"""What surrounds the sound is kept: pictures, layouts, tags, time codes and the bit rate."""

import struct

import av
import numpy as np
import pytest
import soundfile as sf

from keras_rvae.media.read import open_audio
from keras_rvae.media.stream import AudioStream
from keras_rvae.media.write import write_audio
from tests.media.making import RATE, copy, lag, make, packets, read, sweep

SOUND = sweep(3)
TAGS = {"title": "Ünï <b>話</b>", "artist": "A, B", "album": "=1+1"}
PITCHES = {"FL": 300, "FR": 400, "FC": 500, "LFE": 60, "BL": 700, "BR": 800, "SL": 900, "SR": 1000}
ENCODERS = {"flac": "flac", "opus": "libopus", "wav": "pcm_s16le", "m4a": "aac", "mp3": "libmp3lame"}


def surround(path, layout):
    names = [channel.name for channel in av.AudioLayout(layout).channels]
    tones = 0.2 * np.sin(2 * np.pi * np.outer([PITCHES[name] for name in names], np.arange(RATE) / RATE))
    return make(path, tones, codec=ENCODERS[path.suffix[1:]], layout=layout), [PITCHES[name] for name in names]


def speakers(path):
    """Each speaker's pitch, by FFmpeg."""
    with av.open(str(path)) as container:
        layout, packing = container.streams.audio[0].layout, av.AudioResampler("flt")
        frames = [packed.to_ndarray()[0] for frame in container.decode(audio=0) for packed in packing.resample(frame)]
    channels = np.concatenate(frames).reshape(-1, layout.nb_channels)[:RATE].T
    return [channel.name for channel in layout.channels], np.abs(np.fft.rfft(channels, RATE)).argmax(axis=1).tolist()


def tags_of(path):
    with av.open(str(path)) as container:
        tags = {
            name.lower(): value for name, value in (container.streams.audio[0].metadata | container.metadata).items()
        }
        return {name: tags.get(name) for name in TAGS}, [
            chapter["metadata"]["title"] for chapter in container.chapters()
        ]


@pytest.mark.parametrize(
    ("before", "after"),
    [("mp4", "mp4"), ("mov", "mov"), ("mkv", "mkv"), ("webm", "webm"), ("mp4", "mkv"), ("mkv", "mp4"), ("webm", "mkv")],
)
@pytest.mark.parametrize("start", [0, 0.3])
def test_a_video_keeps_its_picture_and_its_sync(tmp_path, before, after, start):
    source = make(tmp_path / f"a.{before}", SOUND, video=True, start=start, tags=TAGS, chapters=["one", "two"])
    assert copy(source, output := tmp_path / f"b.{after}") == ""
    assert packets(output, "video") == packets(source, "video")
    assert tags_of(output) == (TAGS, ["one", "two"])
    assert abs(lag(SOUND, read(output)[0]) - start * RATE) <= RATE / 1000
    assert abs(len(read(output)[0]) - len(read(source)[0])) <= RATE / 1000


def test_a_phones_own_tags_are_kept(tmp_path):
    tags = {"com.apple.quicktime.make": "Apple"}
    copy(
        make(tmp_path / "a.mov", SOUND, video=True, tags=tags, options={"movflags": "use_metadata_tags"}),
        tmp_path / "b.mov",
    )
    with av.open(str(tmp_path / "b.mov")) as container:
        assert tags.items() <= container.metadata.items()


def test_rotation_is_copied(tmp_path):
    content = make(tmp_path / "a.mp4", SOUND, video=True).read_bytes()
    matrix = content.index(b"tkhd") + 44
    turned = struct.pack(">9i", 0, 1 << 16, 0, -1 << 16, 0, 0, 0, 0, 1 << 30)
    (tmp_path / "a.mp4").write_bytes(content[:matrix] + turned + content[matrix + 36 :])
    copy(tmp_path / "a.mp4", tmp_path / "b.mov")
    with av.open(str(tmp_path / "b.mov")) as container:
        assert next(container.decode(video=0)).rotation == -90


def test_subtitles_are_copied_or_their_loss_is_told(tmp_path):
    (tmp_path / "a.srt").write_text("1\n00:00:01,000 --> 00:00:02,000\nHello\n\n")
    parts = [av.open(str(path)) for path in (make(tmp_path / "plain.mkv", SOUND, video=True), tmp_path / "a.srt")]
    with av.open(str(tmp_path / "a.mkv"), "w") as container:
        copies = [[container.add_stream_from_template(stream) for stream in part.streams] for part in parts]
        for part, streams in zip(parts, copies, strict=True):
            for packet in filter(lambda packet: packet.size, part.demux()):
                packet.stream = streams[packet.stream.index]
                container.mux(packet)
    assert copy(tmp_path / "a.mkv", tmp_path / "b.mkv") == ""
    assert packets(tmp_path / "b.mkv", "subtitles") == packets(tmp_path / "a.mkv", "subtitles")
    assert "subtitle stream has no place in mp4" in copy(tmp_path / "a.mkv", tmp_path / "b.mp4")


def test_other_sound_tracks_are_copied_and_that_is_said(tmp_path):
    source = make(tmp_path / "a.mp4", SOUND, video=True, tracks=2)
    assert "only number 1 was enhanced; the others were copied" in copy(source, tmp_path / "b.mp4")
    assert packets(tmp_path / "b.mp4", "audio", 1) == packets(source, "audio", 1)
    assert copy(source, tmp_path / "b.wav") == "of its 2 sound tracks, only number 1 was enhanced"


def test_a_picture_that_does_not_fit_is_refused_and_not_re_encoded(tmp_path):
    with pytest.raises(ValueError, match="'webm' cannot hold its h264 picture"):
        copy(make(tmp_path / "a.mp4", SOUND, video=True), tmp_path / "b.webm")
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("rate", [16_000, 44_100])
@pytest.mark.parametrize("extension", ["m4a", "mp4", "mp3"])
def test_lossy_output_has_the_exact_length(tmp_path, extension, rate):
    copy(make(tmp_path / "a.wav", SOUND[:50_001], rate), tmp_path / f"b.{extension}")
    samples, _ = read(tmp_path / f"b.{extension}")
    assert (len(samples), lag(SOUND[:50_001], samples)) == (50_001, 0)


@pytest.mark.parametrize("layout", ["5.1", "7.1"])
@pytest.mark.parametrize("before", ["wav", "opus", "m4a", "flac"])
def test_each_channel_keeps_its_speaker(tmp_path, layout, before):
    source, pitches = surround(tmp_path / f"a.{before}", layout)
    for after in ("ogg", "opus", "wav", "flac", "m4a"):
        assert copy(source, tmp_path / f"b.{after}") == ""
        copy(tmp_path / f"b.{after}", tmp_path / "c.wav")
        assert speakers(tmp_path / f"b.{after}")[1] == speakers(tmp_path / "c.wav")[1] == pitches


@pytest.mark.parametrize("layout", ["5.1(side)", "2.1"])
@pytest.mark.parametrize("after", ["wav", "flac"])
def test_a_channel_mask_is_kept(tmp_path, layout, after):
    source, _ = surround(tmp_path / "a.wav", layout)
    copy(source, tmp_path / f"b.{after}")
    assert speakers(tmp_path / f"b.{after}") == speakers(source)


def test_a_layout_that_the_format_lacks_is_told(tmp_path):
    assert "cannot name the speakers FL FR LFE" in copy(surround(tmp_path / "a.wav", "2.1")[0], tmp_path / "b.ogg")


@pytest.mark.parametrize("before", ["mp3", "m4a"])
@pytest.mark.parametrize("after", ["mp3", "m4a", "flac", "ogg", "opus", "mka", "aiff", "wav"])
def test_tags_cover_and_chapters_go_there_and_back(tmp_path, before, after):
    source = make(tmp_path / f"a.{before}", SOUND, tags=TAGS, cover=True, chapters=["one", "two"])
    copy(source, tmp_path / f"b.{after}")
    copy(tmp_path / f"b.{after}", tmp_path / "c.mp3")
    assert tags_of(tmp_path / f"b.{after}") == tags_of(tmp_path / "c.mp3") == (TAGS, ["one", "two"])
    with av.open(str(source)) as first, av.open(str(tmp_path / "c.mp3")) as last:
        assert bytes(next(first.demux(video=0))) == bytes(next(last.demux(video=0)))
    assert len(read(tmp_path / f"b.{after}")[0]) == len(SOUND)


def test_a_broadcast_wav_keeps_its_time_code_and_tags(tmp_path):
    tags = TAGS | {"time_reference": "1728000000"}
    source = make(tmp_path / "a.wav", SOUND, codec="pcm_s24le", tags=tags, options={"write_bext": "1"})
    for through in ("wav", "flac"):
        copy(source, tmp_path / f"b.{through}")
        copy(tmp_path / f"b.{through}", tmp_path / "c.wav")
        with av.open(str(tmp_path / "c.wav")) as container:
            assert tags.items() <= container.metadata.items()
        np.testing.assert_array_equal(sf.read(tmp_path / "c.wav")[0], sf.read(source)[0])


@pytest.mark.parametrize(("kind", "bit_rate"), [("mp3", 192_000), ("mp3", 48_000), ("m4a", 64_000), ("webm", 32_000)])
def test_the_bit_rate_is_like_the_inputs(tmp_path, kind, bit_rate):
    sound = SOUND + 0.05 * np.random.default_rng(0).standard_normal(len(SOUND))
    copy(source := make(tmp_path / f"a.{kind}", sound, bit_rate=bit_rate), output := tmp_path / f"b.{kind}")
    assert output.stat().st_size == pytest.approx(source.stat().st_size, rel=0.25)


@pytest.mark.parametrize(
    ("extension", "rate", "channels", "seconds", "limit"),
    [
        ("ogg", 352_800, 1, 1, "200 kHz"),
        ("mp3", 96_000, 1, 1, "48000 Hz"),
        ("mp3", RATE, 6, 1, "limit is 2"),
        ("m4a", 192_000, 1, 1, "96000 Hz"),
        ("flac", RATE, 9, 1, "limit is 8"),
        ("aiff", RATE, 2, 7 * 3600, "4 GiB"),
    ],
)
def test_a_formats_limit_is_named_before_anything_is_read(tmp_path, extension, rate, channels, seconds, limit):
    with pytest.raises(ValueError, match=limit):
        write_audio(tmp_path / f"a.{extension}", AudioStream(rate, channels, "PCM_16", seconds, None))
    assert not list(tmp_path.iterdir())


def test_an_8_bit_aiff_of_odd_length_keeps_it(tmp_path):
    copy(make(tmp_path / "a.wav", SOUND[:1001], codec="pcm_u8"), tmp_path / "b.aiff")
    copy(tmp_path / "b.aiff", tmp_path / "c.aiff")
    with open_audio(tmp_path / "c.aiff") as stream:
        assert stream.subtype == "PCM_S8"
    np.testing.assert_array_equal(read(tmp_path / "c.aiff")[0], read(tmp_path / "a.wav")[0])
