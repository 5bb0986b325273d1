"""Changes to a movie's index, the box `moov`, for a new sound track."""

import struct

import numpy as np

from keras_rvae.media.mp4.boxes import Box
from keras_rvae.media.tags import is_stale

TABLES = "mdia/minf/stbl"
OFFSETS = f"{TABLES}/stco|co64"

# These parts of a sample entry describe the old encoding. Others, such as that for ambisonics, are true of the new.
_OF_THE_ENCODING = b"esds wave btrt chan chnl srat sinf pcmC alac dOps dfLa dac3 dec3 damr glbl wfex".split()
_WITHOUT_OFFSETS = b"mvhd trak udta meta iods free skip chpl loci name titl auth dscp cprt perf gnre albm yrrc".split()


def track_of(moov: Box, number: int) -> Box:
    tracks = [track for track in moov.all("trak") if [box.number("id") for box in track.all("tkhd")] == [number]]
    if len(tracks) != 1:
        raise ValueError("its tracks are not numbered soundly")
    return tracks[0]


def is_understood(moov: Box) -> bool:
    """False if a box of a camera's own might point into the file."""
    boxes = [*moov.children, *(box for user_data in moov.all("udta") for box in user_data.children)]
    return all(box.kind in _WITHOUT_OFFSETS or box.kind.startswith(b"\xa9") for box in boxes)


def take_over(moov: Box, old: Box, new: Box, timescale: int) -> None:
    """Give the track `old` the samples of `new`, whose movie has that `timescale`. It keeps all else."""
    if new["tkhd"].number("duration") * moov["mvhd"].number("timescale") % timescale:
        _refine_timescale(moov, timescale)
    ticks = moov["mvhd"].number("timescale")
    old["tkhd"].set_number("duration", -(-new["tkhd"].number("duration") * ticks // timescale))
    for edits in new.all("edts/elst"):
        _scale_edits(edits, ticks, timescale)
    old.children = [box for box in old.children if box.kind != b"edts"]
    old.children[1:1] = new.all("edts")
    old["mdia/mdhd"].data = new["mdia/mdhd"].data[:-4] + old["mdia/mdhd"].data[-4:]  # The last are its language.
    before, after = (_sample_entry(track) for track in (old, new))
    if before.data[16:18] == after.data[16:18] or before.n_fields != after.n_fields:  # They count the channels.
        known = {*_OF_THE_ENCODING, *(box.kind for box in after.children)}
        after.children += [box for box in before.children if box.kind not in known]
    old[TABLES].children = new[TABLES].children
    moov["mvhd"].set_number("duration", max(box.number("duration") for box in moov.all("trak/tkhd")))


def set_chunks(track: Box, counts: list[int]) -> None:
    """`counts` has the number of samples in each chunk."""
    rows = [(at + 1, count, 1) for at, count in enumerate(counts) if not at or count != counts[at - 1]]
    track[f"{TABLES}/stsc"].data = np.r_[0, len(rows), np.ravel(rows)].astype(">u4").tobytes()


def set_offsets(table: Box, offsets: np.ndarray) -> None:
    if offsets.max(initial=0) >= 2**32:
        table.kind = b"co64"
    table.data = (
        struct.pack(">II", 0, len(offsets)) + offsets.astype(">u8" if table.kind == b"co64" else ">u4").tobytes()
    )


def drop_stale_tags(moov: Box) -> None:
    def is_kept(tag: Box) -> bool:
        return tag.kind != b"----" or not any(is_stale(name.data[4:].decode("latin-1")) for name in tag.all("name"))

    for tags in (*moov.all("udta/meta/ilst"), *moov.all("meta/ilst")):
        tags.children = list(filter(is_kept, tags.children))


def _sample_entry(track: Box) -> Box:
    """QuickTime's versions 1 and 2 have more fields."""
    if not (entries := track[f"{TABLES}/stsd"].children):
        return Box(b"", b"")
    entries[0].n_fields = {1: 44, 2: 64}.get(int.from_bytes(entries[0].data[8:10]), 28)
    return entries[0]


def _refine_timescale(moov: Box, least: int) -> None:
    """The timescale grows by a whole factor, so that every time stays exact, as far as 32 bits allow."""
    movie = moov["mvhd"]
    headers, moments = [movie, *moov.all("trak/tkhd")], movie.table(len(movie.data) - 28)[:6]
    longest = max(1, *moments, *(box.number("duration") for box in headers))
    factor = int(max(1, min(-(-least // max(1, movie.number("timescale"))), 2**31 // longest)))
    movie.set_number("timescale", movie.number("timescale") * factor)
    # QuickTime keeps the times of the preview, the poster and the selection at the end of the header.
    movie.data = movie.data[:-28] + (moments * factor).astype(">u4").tobytes() + movie.data[-4:]
    for box in headers:
        box.set_number("duration", box.number("duration") * factor)
    for edits in moov.all("trak/edts/elst"):
        _scale_edits(edits, factor, 1)


def _scale_edits(edits: Box, times: int, over: int) -> None:
    dtype, rows = np.dtype(">u8,V12" if edits.data.startswith(b"\1") else ">u4,V8"), edits.data[8:]
    entries = np.frombuffer(rows, dtype, len(rows) // dtype.itemsize).copy()
    entries["f0"] = -(-entries["f0"].astype(np.int64) * times // over)
    edits.data = edits.data[:8] + entries.tobytes() + rows[entries.nbytes :]
