"""Media built from scratch with PyAV and soundfile, and read back without the package."""

import io
import warnings
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import soundfile as sf

from keras_rvae.media.read import read_audio
from keras_rvae.pipeline.conversion import Conversion, convert

RATE = 48_000
# By extension: libsndfile's arguments, or FFmpeg's muxer and encoder.
BY_SOUNDFILE = {name: {"format": name.upper()} for name in ("wav", "flac", "ogg", "aiff", "au", "caf", "w64", "nist")}
BY_SOUNDFILE["opus"] = {"format": "OGG", "subtype": "OPUS"}
BY_FFMPEG = {
    "mp3": ("mp3", "libmp3lame"),
    "aac": ("adts", "aac"),
    "m4a": ("mp4", "aac"),
    "mp4": ("mp4", "aac"),
    "mov": ("mov", "aac"),
    "mkv": ("matroska", "aac"),
    "webm": ("webm", "libopus"),
}


def sweep(seconds=6.0, rate=RATE):
    """No two stretches are alike, so a shift in time shows."""
    time = np.arange(round(seconds * rate)) / rate
    return 0.3 * np.sin(2 * np.pi * (200 * time + 150 * time**2))


def make(path, samples, rate=RATE, **options):
    """`samples` is (samples,) or (channels, samples)."""
    if path.suffix[1:] in BY_SOUNDFILE and not options:
        sf.write(path, samples.T, rate, **BY_SOUNDFILE[path.suffix[1:]])
    else:
        _mux(path, np.atleast_2d(samples), rate, **options)
    return path


def _mux(path, samples, rate, codec=None, layout=None, bit_rate=None, tags=None, start=0.0, gap=None, **extras):
    muxer, usual = BY_FFMPEG.get(path.suffix[1:], (None, None))
    layout = layout or ("mono", "stereo")[len(samples) - 1]
    options = {"movflags": "faststart"} if muxer in ("mp4", "mov") else {}
    with av.open(str(path), "w", muxer, container_options=options | extras.get("options", {})) as container:
        container.metadata.update(tags or {})
        packets = _picture(container, samples.shape[1] / rate + start, muxer) if extras.get("video") else []
        tracks = [container.add_stream(codec or usual, rate, layout=layout) for _ in range(extras.get("tracks", 1))]
        if extras.get("cover"):
            packets += _cover(container)
        if extras.get("chapters"):
            base, names = Fraction(1, 1000), enumerate(extras["chapters"])
            container.set_chapters(
                [
                    {
                        "id": n + 1,
                        "start": 1000 * n,
                        "end": 1000 * (n + 1),
                        "time_base": base,
                        "metadata": {"title": name},
                    }
                    for n, name in names
                ]
            )
        for track in tracks:
            track.bit_rate = bit_rate or 96_000 * len(samples)
            frame = av.AudioFrame.from_ndarray(samples.T.reshape(1, -1).astype(np.float32), "flt", layout)
            frame.sample_rate, frame.time_base, frame.pts = rate, Fraction(1, rate), round(start * rate)
            sound = [*track.encode(frame), *track.encode(None)]
            packets += [p for p in sound if not (gap and gap[0] <= p.pts * p.time_base < gap[1])]
        container.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))


def _picture(container, seconds, muxer):
    track = container.add_stream("libvpx" if muxer == "webm" else "libx264", 10, width=32, height=32)
    frames = [
        av.VideoFrame.from_ndarray(np.full((32, 32, 3), 4 * n % 256, np.uint8)) for n in range(round(10 * seconds))
    ]
    for number, frame in enumerate(frames):
        frame.pts, frame.time_base = number, Fraction(1, 10)
    return [packet for frame in (*frames, None) for packet in track.encode(frame)]


def _cover(container):
    track = container.add_stream("png", 1, width=16, height=16, pix_fmt="rgb24")
    track.disposition = av.stream.Disposition.attached_pic
    frame = av.VideoFrame.from_ndarray(np.arange(768, dtype=np.uint8).reshape(16, 16, 3))
    frame.pts, frame.time_base = 0, Fraction(1)
    return [*track.encode(frame), *track.encode(None)]


def copy(source, destination, extension=None, change=iter):
    """Through the package with no enhancement, but for a `change` of the chunks. Returns its warning."""
    job = Conversion(source, destination, extension)
    return convert(job, lambda stream: replace(stream, chunks=change(stream.chunks)))[0]


def read(source):
    """The first channel, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return read_audio(source)[0][0], [str(warning.message) for warning in caught]


def packets(path, kind, number=0):
    """The time and the bytes of each packet of one stream."""
    with av.open(io.BytesIO(path.read_bytes())) as container:
        stream = getattr(container.streams, kind)[number]
        return [(round(float(p.pts * p.time_base), 3), bytes(p)) for p in container.demux(stream) if p.size]


def error_db(expected, actual):
    return 10 * np.log10(np.sum((expected - actual) ** 2) / np.sum(expected**2) + 1e-20)


def lag(expected, actual):
    """By how many samples `actual` is late."""
    size = len(expected) + len(actual)
    shift = int(np.argmax(np.fft.irfft(np.fft.rfft(actual, size) * np.fft.rfft(expected, size).conj(), size)))
    return shift - size * (shift > size // 2)
