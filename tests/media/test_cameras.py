"""Movies as cameras write them: what we do not understand stays where it is, and the old sound goes."""

import struct

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.media.making import RATE, copy, error_db, make, packets, sweep
from tests.media.probing import ffmpeg, heard, probe, with_box

SOUND = sweep(3)
PICTURE = ("-f", "lavfi", "-i", "testsrc=duration=3:size=64x48:rate=10")
SOUND_ENTRY = (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"mp4a")


def box(kind, content=b"", size="short"):
    sizes = {"short": struct.pack(">I4s", 8 + len(content), kind), "none": bytes(4) + kind}
    return sizes.get(size, struct.pack(">I4sQ", 1, kind, 16 + len(content))) + content


def boxes(content):
    """Each box's kind, start and content."""
    at = 0
    while at < len(content):
        size, kind = struct.unpack_from(">I4s", content, at)
        yield kind, at, content[at + 8 : at + size]
        at += size


def moved(index, by):
    """The content of moov, with the offsets of all chunks."""
    index, at = bytearray(index), 0
    while (at := index.find(b"stco", at) + 12) > 11:
        count = int.from_bytes(index[at - 4 : at])
        index[at : at + 4 * count] = (np.frombuffer(index, ">u4", count, at).astype(int) + by).astype(">u4").tobytes()
    return bytes(index)


def video(path, *flags):
    ffmpeg(*PICTURE, "-i", make(path.with_name("sound.wav"), SOUND), "-pix_fmt", "yuv420p", *flags, path)
    return path


def replaced(source, output, noise=0.0):
    """With the sound played backward. Noise makes it take more bytes."""
    sound = SOUND[::-1] + noise * np.random.default_rng(0).standard_normal(len(SOUND))
    return copy(source, output, change=lambda chunks: iter([sound[None]])), sound


@pytest.fixture(scope="module")
def movies(tmp_path_factory):
    folder, codecs = tmp_path_factory.mktemp("movies"), {"a.mp4": "aac", "b.mp4": "alac", "c.mov": "pcm_s16le"}
    return [video(folder / name, "-c:a", codec) for name, codec in codecs.items()]


SIZES = st.sampled_from(["short", "long"])
UNKNOWN = st.builds(
    box, st.sampled_from([b"free", b"uuid", b"meta", b"sefd"]), st.binary(min_size=16, max_size=40), SIZES
)
TRAILERS = st.sampled_from([b"", bytes(3), bytes(512), b"\xffInsta360 \x01\x02", box(b"free", b"last", "none")])


@settings(max_examples=60)
@given(st.data(), st.tuples(*[st.lists(UNKNOWN, max_size=2)] * 3), st.booleans(), SIZES, TRAILERS, st.booleans())
def test_any_order_of_boxes_and_any_trailer(movies, data, unknown, is_fast, size, trailer, grows):
    plain, hidden = data.draw(st.sampled_from(movies)), data.draw(st.sampled_from([b"", b"freeGPS 52N 13E"]))
    parts = {kind: (at, content) for kind, at, content in boxes(plain.read_bytes())}
    first, between, last = map(b"".join, unknown)
    head = box(b"ftyp", parts[b"ftyp"][1]) + first
    size = "none" if is_fast and not last + trailer and data.draw(st.booleans()) else size
    media, n_index = box(b"mdat", parts[b"mdat"][1] + hidden, size), 8 + len(parts[b"moov"][1])
    start = len(head) + is_fast * (n_index + len(between)) + (16 if size == "long" else 8)
    index = box(b"moov", moved(parts[b"moov"][1], start - parts[b"mdat"][0] - 8))
    before = head + (index + between + media if is_fast else media + between + index) + last + trailer
    (source := plain.with_stem("source")).write_bytes(before)

    warning, sound = replaced(source, output := plain.with_stem("output"), 0.05 * grows)
    after = output.read_bytes()
    assert warning == "" or ("index had to move" in warning and is_fast)
    assert (after.index(b"moov") < after.index(b"mdat")) == (is_fast and not warning)
    assert packets(output, "video") == packets(source, "video")
    assert error_db(sound, heard(output)[0][: len(sound)]) < -12
    assert not any(packet in after for _, packet in packets(source, "audio")[1:-1] if len(packet) > 40)
    assert after.endswith(last + trailer)
    for part in (*unknown[0], *unknown[1], hidden):
        if part.startswith(b"freeGPS") or any(part[16 if part[3:4] == b"\1" else 8 :]):
            assert after[before.index(part) :].startswith(part)


def test_a_plain_movie_keeps_its_sound_beside_its_picture_and_its_size(tmp_path, movies):
    copy(movies[0], tmp_path / "b.mp4")
    with av.open(tmp_path / "b.mp4") as container:
        times = [float(x.dts * x.time_base) for x in sorted(filter(bytes, container.demux()), key=lambda x: x.pos)]
    assert np.abs(np.diff(times)).max() < 0.5
    assert (tmp_path / "b.mp4").stat().st_size < 1.1 * movies[0].stat().st_size


def test_offsets_in_a_box_of_the_cameras_own_stay_true(tmp_path):
    before = with_box(source := video(tmp_path / "a.mp4"), [b"moov"], b"mvhd", box(b"gps ", b"offsets")).read_bytes()
    assert replaced(source, tmp_path / "b.mp4", 0.05)[0] == ""
    after = (tmp_path / "b.mp4").read_bytes()
    assert box(b"gps ", b"offsets") in after
    assert all(after.index(packet) == before.index(packet) for _, packet in packets(source, "video"))


def test_what_a_remuxed_copy_lacks_is_named(tmp_path):
    (source := tmp_path / "a.mp4").write_bytes(video(source).read_bytes() + box(b"sefd", b"Samsung") + b"\xfftrailer")
    assert copy(source, tmp_path / "b.mkv") == "its box 'sefd' and the data at its end could not be kept"


def test_ambisonics_stays_ambisonics(tmp_path):
    tones = 0.2 * np.sin(np.outer([0.1, 0.2, 0.3, 0.4], np.arange(RATE)))
    label = box(b"SA3D", struct.pack(">2xI2x5I", 1, 4, 0, 1, 2, 3))
    source = make(tmp_path / "a.mp4", tones, layout="4.0", options={"movflags": "0"})
    assert copy(with_box(source, SOUND_ENTRY, b"esds", label), tmp_path / "b.mp4") == ""
    assert label in (tmp_path / "b.mp4").read_bytes()
    assert error_db(tones, heard(tmp_path / "b.mp4", 4)[:, :RATE]) < -20


def test_the_poster_stays_at_its_time_when_the_movies_clock_gets_finer(tmp_path):
    content = bytearray(video(source := tmp_path / "a.mov").read_bytes())
    at = content.rindex(b"mvhd")
    content[at + 84 : at + 88] = (2000).to_bytes(4)
    source.write_bytes(content)
    copy(source, tmp_path / "b.mov", change=lambda chunks: iter([SOUND[None, :-7]]))
    after = (tmp_path / "b.mov").read_bytes()
    timescale, poster = (int.from_bytes(after[after.rindex(b"mvhd") + offset :][:4]) for offset in (16, 84))
    assert (timescale, poster) == (RATE, 2 * RATE)


def test_an_empty_edit_box_is_no_fault(tmp_path):
    (source := tmp_path / "a.mp4").write_bytes(video(source).read_bytes().replace(b"elst", b"free"))
    assert copy(source, tmp_path / "b.mp4", change=lambda chunks: iter([SOUND[None, :-7]])) == ""
    assert probe(tmp_path / "b.mp4")[2] == probe(source)[2]


@pytest.mark.parametrize("kind", [b"stco", b"stsz", b"stsc", b"stts", b"stsd", b"elst", b"mdhd", b"tkhd", b"hdlr"])
@pytest.mark.parametrize("track", ["picture", "sound"])
@pytest.mark.parametrize("after", ["mp4", "mkv"])
def test_a_damaged_table_gives_the_picture_a_warning_or_a_clear_error(tmp_path, movies, kind, track, after):
    for offset, damage in ((0, b"abcd"), (8, b"\xff" * 8), (8, bytes(12)), (-4, (11).to_bytes(4))):
        content = bytearray(movies[0].read_bytes())
        at = content.index(kind, (content.index if track == "picture" else content.rindex)(b"trak")) + offset
        content[at : at + len(damage)] = damage
        (source := tmp_path / "a.mp4").write_bytes(content)
        (output := tmp_path / f"b.{after}").unlink(missing_ok=True)
        try:
            warning = copy(source, output)
        except ValueError as error:
            assert not output.exists()
            assert any(word in str(error) for word in ("corrupt", "empty", "no audio", "cannot hold", "its check"))
        else:
            assert warning or all(packet in output.read_bytes() for _, packet in packets(movies[0], "video"))


@pytest.mark.parametrize("after", ["mov", "mkv", "wav"])
def test_a_mono_track_for_each_microphone_is_one_recording(tmp_path, after):
    sounds = np.stack([SOUND, SOUND[::-1], -SOUND / 2])
    inputs = [part for n, sound in enumerate(sounds) for part in ("-i", make(tmp_path / f"{n}.wav", sound))]
    maps = [part for number in range(4) for part in ("-map", number)]
    ffmpeg(*PICTURE, *inputs, *maps, "-c:a", "pcm_s24le", source := tmp_path / "a.mov")
    output = tmp_path / f"b.{after}"
    assert copy(source, output, change=lambda chunks: (chunk[::-1] for chunk in chunks)) == ""
    if after == "wav":
        result = heard(output, 3)
    else:
        result = [np.frombuffer(ffmpeg("-i", output, "-map", f"0:a:{n}", "-f", "f32le", "-"), "<f4") for n in range(3)]
        assert packets(output, "video")[-1][1] == packets(source, "video")[-1][1]
    assert error_db(sounds[::-1], np.array(result)) < -70
