"""One rate and one channel for a corpus, and a range for a preview."""

import struct

import av
import numpy as np
import pytest
import soundfile as sf
import soxr

from keras_rvae.finish.settings import Finish
from keras_rvae.media import decode_ffmpeg, riff
from keras_rvae.media.read import open_audio, read_audio
from keras_rvae.pipeline.conversion import Conversion, convert
from tests.helpers import RATE, decibels, noisy_copy, projection, sdr
from tests.media.making import lag, make, sweep
from tests.media.probing import ffmpeg, probe
from tests.rooms import talk

TALK = talk("0920")


def finished(source, destination, **options):
    """With no enhancement. Returns its warning."""
    return convert(Conversion(source, destination, None, Finish(**options)), lambda stream: stream)[0]


def test_a_corpus_gets_one_format(cli, tmp_path):
    (folder := tmp_path / "in").mkdir()
    sf.write(folder / "a.wav", soxr.resample(TALK, RATE, 8000), 8000, "ULAW")
    sf.write(folder / "b.flac", soxr.resample(np.c_[TALK, TALK], RATE, 44_100), 44_100)
    make(folder / "c.mp4", soxr.resample(np.c_[TALK, -TALK], RATE, 48_000).T, video=True)
    assert cli("enhance", folder, "-o", tmp_path / "out", "--rate", RATE, "--mono", "--format", "wav")[::2] == (0, "")
    for name in "abc":
        info, speech = sf.info(path := tmp_path / "out" / f"{name}.wav"), sf.read(path)[0]
        assert (info.samplerate, info.channels, info.subtype, info.frames) == (RATE, 1, "PCM_16", len(TALK))
        assert abs(projection(TALK, speech)) < 1, name


def test_a_video_gets_the_rate_and_one_channel_and_keeps_its_picture(tmp_path):
    source = make(tmp_path / "a.mp4", np.stack([sweep(2)] * 2), video=True)
    finished(source, tmp_path / "b.mp4", rate=RATE, mono=True)
    (speech, rate), expected = read_audio(tmp_path / "b.mp4"), sweep(2, RATE)
    assert (rate, speech.shape, lag(expected, speech[0])) == (RATE, (1, len(expected)), 0)
    assert probe(tmp_path / "b.mp4") == probe(source)


OTHER = np.resize(talk("0880", "0930"), len(TALK)) * TALK.std() / talk("0880", "0930").std()
PAIRS = {
    "equal": (TALK, TALK, TALK),
    "inverted": (TALK, -0.9 * TALK, 0.95 * TALK),
    "one is dead": (0 * TALK, TALK, TALK),
    "one is late": (TALK, 0.9 * np.roll(TALK, 37), 0.95 * TALK),
    "a host in each": (TALK, OTHER, TALK + OTHER),
}


@pytest.mark.parametrize("name", PAIRS)
def test_mono_keeps_every_voice_at_its_level(tmp_path, name):
    sf.write(tmp_path / "a.wav", np.c_[PAIRS[name][:2]], RATE, "FLOAT")
    finished(tmp_path / "a.wav", tmp_path / "b.wav", mono=True)
    mix, expected = sf.read(tmp_path / "b.wav")[0], PAIRS[name][2]
    assert decibels(mix - expected, expected) < -25 or sdr(TALK - OTHER, mix) > 25  # Unrelated channels have no sign.


def test_mono_takes_more_of_the_cleaner_channel(enhancer, tmp_path):
    sf.write(tmp_path / "a.wav", x := np.c_[noisy_copy(TALK, -3), noisy_copy(TALK, 25, seed=1)], RATE, "FLOAT")
    enhancer.set_params(channels="separate").enhance_file(tmp_path / "a.wav", tmp_path / "b.wav", mono=True)
    assert sdr(TALK, sf.read(tmp_path / "b.wav")[0]) > sdr(TALK, enhancer.transform(x).mean(axis=1)) + 4


@pytest.mark.parametrize("extension", ["wav", "flac", "ogg", "opus", "mp3", "aac", "m4a", "mkv", "webm", "mp4"])
def test_a_range_is_that_part_of_the_whole_and_little_else_is_decoded(tmp_path, monkeypatch, extension):
    source = make(tmp_path / f"a.{extension}", sweep(12), **({"video": True} if extension in ("mp4", "mkv") else {}))
    with open_audio(source) as stream:
        whole = np.concatenate(list(stream.chunks), axis=1)
    counts, samples_of, read_sound = [], decode_ffmpeg._samples_of, sf.SoundFile.read
    monkeypatch.setattr(decode_ffmpeg, "_samples_of", lambda frame: counts.append(frame.samples) or samples_of(frame))
    monkeypatch.setattr(sf.SoundFile, "read", lambda file, n, **kw: counts.append(n) or read_sound(file, n, **kw))
    with open_audio(source, start=9.25, end=10.25) as stream:
        part = np.concatenate(list(stream.chunks), axis=1)
    assert (part.shape[1], stream.notices.message()) == (48_000, "")
    assert sum(counts) < 3 * 48_000
    shift = lag(expected := whole[0, 444_000:492_000], part[0])
    assert abs(shift) <= (48 if extension in ("mkv", "webm") else 0)  # Matroska counts in milliseconds.
    assert shift or sdr(expected, part[0]) > 40


@pytest.mark.parametrize("extension", ["mp4", "mkv"])
def test_a_range_of_a_video_is_in_sync_and_has_its_own_chapters(tmp_path, extension):
    flash = "color=black:32x32:10:d=12,drawbox=c=white:t=fill:enable='between(t,7,7.05)'"
    make(tmp_path / "a.m4a", sweep(12), chapters=list("abcdefghijkl"))
    ffmpeg(
        "-i",
        tmp_path / "a.m4a",
        "-f",
        "lavfi",
        "-i",
        flash,
        "-g",
        25,
        "-c:a",
        "copy",
        source := tmp_path / f"a.{extension}",
    )
    output = tmp_path / f"b.{extension}"
    assert finished(source, output, start=6.2, duration=2.5) == ""
    with av.open(output) as container:
        (shown,) = [frame.time for frame in container.decode(video=0) if frame.to_ndarray().mean() > 150]
    with open_audio(source) as stream:
        whole = np.concatenate(list(stream.chunks), axis=1)[0]
        flash_at = next(f.time for f in av.open(source).decode(video=0) if f.to_ndarray().mean() > 150) - stream.origin
    with av.open(output) as container:
        frames = list(container.decode(audio=0))
    sound_starts, sound = frames[0].time, np.concatenate([frame.to_ndarray()[0] for frame in frames])
    moment = whole[round(flash_at * 48_000) :][:4800]
    assert sound_starts + np.correlate(sound, moment).argmax() / 48_000 == pytest.approx(shown, abs=0.003)
    assert len(sound) / 48_000 == pytest.approx(2.5, abs=0.05)
    assert [chapter["tags"]["title"] for chapter in probe(output)[1]] == list("ghi")


def test_a_range_past_the_end_is_an_error_and_one_across_it_is_cut(cli, tmp_path, noisy_file, noisy):
    status, _, err = cli("enhance", noisy_file, "-o", tmp_path / "a.wav", "--start", 60)
    assert (status, "it ends before the start of the range" in err, (tmp_path / "a.wav").exists()) == (1, True, False)
    assert cli("enhance", noisy_file, "-o", tmp_path / "a.wav", "--start", 1, "--duration", 60)[0] == 0
    assert sf.info(tmp_path / "a.wav").frames == len(noisy) - RATE


def test_a_wavs_time_code_and_markers_follow_the_range_and_the_rate(tmp_path):
    cues = struct.pack("<I", 2) + b"".join(
        struct.pack("<II4sIII", n, n * 48_000, b"data", 0, 0, n * 48_000) for n in (1, 3)
    )
    extras = {b"bext": struct.pack("<338xQH254x", 3600 * 48_000, 1), b"cue ": cues}
    content = make(tmp_path / "a.wav", sweep(4)).read_bytes()
    content += b"".join(name + struct.pack("<I", len(data)) + data for name, data in extras.items())
    (tmp_path / "a.wav").write_bytes(content[:4] + struct.pack("<I", len(content) - 8) + content[8:])
    assert finished(tmp_path / "a.wav", tmp_path / "b.wav", start=2, rate=RATE) == ""
    with open(tmp_path / "b.wav", "rb") as file:
        chunks = dict(riff.extra_chunks(file))
    assert struct.unpack_from("<Q", chunks[b"bext"], 338) == (3602 * RATE,)
    assert struct.unpack("<III4sIII", chunks[b"cue "]) == (1, 3, RATE, b"data", 0, 0, RATE)
