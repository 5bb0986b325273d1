"""FFmpeg's own programs, as a maker and a judge that share no code with the package."""

import json
import subprocess

import numpy as np

from tests.helpers import program

# All that may differ between a video and its enhanced copy, beside the enhanced track itself.
MAY_DIFFER = {
    "filename",
    *("size", "bit_rate"),  # of the whole file
    *("encoder", "ENCODER"),  # the muxer's name
    *("MAJOR_BRAND", "MINOR_VERSION", "COMPATIBLE_BRANDS"),  # left in Matroska by an MP4 that it was made from
    *("duration", "DURATION", "start_time"),  # the container's, which follow the new sound to within its padding
}


def ffmpeg(*arguments, **options):
    command = [program("ffmpeg"), "-v", "error", "-y", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, timeout=120, **options).stdout


def probe(path):
    """Of the container, its chapters, and every stream but the first sound track, with their packets."""
    shown = [f"-show_{part}" for part in ("format", "streams", "chapters", "packets")]
    command = [program("ffprobe"), "-v", "error", "-of", "json", "-show_data_hash", "crc32", *shown, path]
    found = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    sound = next(stream["index"] for stream in found["streams"] if stream["codec_type"] == "audio")
    streams = [stream for stream in found["streams"] if stream["index"] != sound]
    for stream in streams:
        stream.get("tags", {}).pop("DURATION", None)
        own = [packet for packet in found["packets"] if packet["stream_index"] == stream["index"]]
        stream["packets"] = [(packet.get("pts_time"), packet["flags"], packet["data_hash"]) for packet in own]
    container = found["format"].pop("tags", {}) | found["format"]
    return {name: value for name, value in container.items() if name not in MAY_DIFFER}, found["chapters"], streams


def shown(path):
    """The time and the checksum of each frame that a player shows."""
    return ffmpeg("-i", path, "-map", "0:v:0", "-fps_mode", "passthrough", "-f", "framecrc", "-").splitlines()


def heard(path, channels=1):
    return np.frombuffer(ffmpeg("-i", path, "-map", "0:a:0", "-f", "f32le", "-"), "<f4").reshape(-1, channels).T


def with_box(path, parents, after, box):
    """Insert `box` behind the box `after`, in a movie whose index is at its end. `parents` grow by it."""
    content = bytearray(path.read_bytes())
    moov = content.rindex(b"moov") - 4
    for name in parents:
        at = content.index(name, moov) - 4
        content[at : at + 4] = (int.from_bytes(content[at : at + 4]) + len(box)).to_bytes(4)
    at = content.index(after, moov) - 4
    at += int.from_bytes(content[at : at + 4])
    path.write_bytes(content[:at] + box + content[at:])
    return path
