"""From floats to what a format stores. Encoders would truncate or wrap where this rounds and limits."""

from collections.abc import Iterable

import numpy as np

from keras_rvae.media.formats import BITS
from keras_rvae.signal.limiter import Limiter, highest_of, with_room

# For each sample format, the nearest ones, in case the output's format lacks it.
_NEAREST = {
    "DOUBLE": ("DOUBLE", "FLOAT", "PCM_32", "PCM_24"),
    "FLOAT": ("FLOAT", "PCM_32", "PCM_24"),
    "PCM_32": ("PCM_32", "PCM_24"),
    "PCM_U8": ("PCM_U8", "PCM_S8"),
    "PCM_S8": ("PCM_S8", "PCM_U8"),
    **{name: (name,) for name in ("PCM_24", "ULAW", "ALAW")},
}


def nearest_subtypes(subtype: str | None) -> tuple[str, ...]:
    return (*_NEAREST.get(subtype or "", ()), "PCM_16")


def limited(chunks: Iterable[np.ndarray], subtype: str | None, rate: int, *, promptly: bool) -> Iterable[np.ndarray]:
    """With room for the peaks, unless the format holds floats. `promptly` holds nothing back."""
    if subtype in ("FLOAT", "DOUBLE"):
        return chunks
    highest = highest_of(_bits(subtype)) if subtype in BITS else 1.0
    chunks = (chunk for chunk in chunks if chunk.size)
    return map(Limiter(rate, highest), chunks) if promptly else with_room(chunks, rate, highest)


def quantized(chunk: np.ndarray, subtype: str | None) -> np.ndarray:
    """(samples, channels) as int16, as int32 or as floats."""
    if subtype not in BITS or subtype in ("FLOAT", "DOUBLE"):
        dtype = np.dtype("f8" if subtype == "DOUBLE" else "f4")
        return np.clip(chunk.T, -float(np.finfo(dtype).max), float(np.finfo(dtype).max)).astype(dtype, order="C")
    bits = _bits(subtype)
    scale, width = 2.0 ** (bits - 1), 16 if bits <= 16 else 32
    integers = (
        np.rint(np.multiply(chunk.T, scale, dtype=float)).clip(-scale, scale - 1).astype(f"int{width}", order="C")
    )
    return integers << (width - bits) if width > bits else integers


def _bits(subtype: str) -> int:
    return 16 if subtype in ("ULAW", "ALAW") else BITS[subtype]
