"""Which speaker each channel belongs to, and the orders in which formats store them."""

from keras_rvae.media.stream import AudioStream, Layout

# In the order of the bits of a WAV's channel mask, which is also FFmpeg's.
_SPEAKERS = "FL FR FC LFE BL BR FLC FRC BC SL SR TC TFL TFC TFR TBL TBC TBR".split()  # noqa: SIM905
_STAND_INS = {"SL": "BL", "SR": "BR", "BL": "SL", "BR": "SR"}


def _by_count(*layouts: str) -> dict[int, Layout]:
    return {len(layout.split()): tuple(layout.split()) for layout in ("FC", "FL FR", *layouts)}


USUAL = _by_count(
    "FL FR FC",
    "FL FR BL BR",
    "FL FR FC BL BR",
    "FL FR FC LFE BL BR",
    "FL FR FC LFE BC SL SR",
    "FL FR FC LFE BL BR SL SR",
)
VORBIS = _by_count(
    "FL FC FR",
    "FL FR BL BR",
    "FL FC FR BL BR",
    "FL FC FR BL BR LFE",
    "FL FC FR SL SR BC LFE",
    "FL FC FR SL SR BL BR LFE",
)


def from_mask(mask: int, channels: int) -> Layout | None:
    layout = tuple(name for bit, name in enumerate(_SPEAKERS) if mask >> bit & 1)
    return layout[:channels] if len(layout) >= channels else None


def known(names: Layout) -> Layout | None:
    return names if len(set(names) & set(_SPEAKERS)) == len(names) else None


def mask_of(layout: Layout) -> int:
    return sum(1 << _SPEAKERS.index(name) for name in layout)


def in_mask_order(layout: Layout) -> Layout:
    return tuple(sorted(layout, key=_SPEAKERS.index))


def order(source: Layout, target: Layout) -> list[int] | None:
    """For each speaker of `target`, its channel in `source`. Side and back speakers may stand in for each other."""
    names = [name if name in target else _STAND_INS.get(name, name) for name in source]
    return [names.index(name) for name in target] if sorted(names) == sorted(target) else None


def placed(stream: AudioStream, target: Layout | None, format_name: str) -> list[int] | None:
    """`order` for a format that has one layout for each number of channels. It remarks on a layout that is lost."""
    source = stream.layout or USUAL.get(stream.channels)
    if stream.channels <= 2 or source is None:
        return None
    if (found := target and order(source, target)) is None and stream.layout is not None:
        remark = f"{format_name} cannot name the speakers {' '.join(source)}: the channels keep their order"
        stream.notices.remarks.append(remark)
    return found or None
