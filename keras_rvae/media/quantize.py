"""From float64 to what a format stores. Encoders would truncate or wrap where this rounds and saturates."""

import numpy as np

from keras_rvae.media.formats import BITS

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


class Quantizer:
    """Gives (samples, channels) as int16, as int32 or as floats, and counts the samples that were clipped."""

    def __init__(self, subtype: str | None) -> None:
        self._subtype, self.clipped = subtype, 0

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        subtype, samples = self._subtype, chunk.T
        if subtype not in BITS or subtype in ("FLOAT", "DOUBLE"):
            high = {"DOUBLE": np.inf, "FLOAT": float(np.finfo(np.float32).max)}.get(subtype or "", 1.0)
            self.clipped += int(np.count_nonzero(np.abs(samples) > high))
            return np.clip(samples, -high, high).astype("f8" if subtype == "DOUBLE" else "f4", order="C")
        bits = 16 if subtype in ("ULAW", "ALAW") else BITS[subtype]
        scale, width = 2.0 ** (bits - 1), 16 if bits <= 16 else 32
        steps = np.rint(samples * scale)
        bounded = np.clip(steps, -scale, scale - 1)
        self.clipped += int(np.count_nonzero(steps != bounded))
        integers = bounded.astype(f"int{width}", order="C")
        return integers << (width - bits) if width > bits else integers
