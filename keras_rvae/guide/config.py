"""A guide as plain data, which can be stored, pickled and sent to a worker."""

from dataclasses import asdict, dataclass, fields, replace

import numpy as np

from keras_rvae.guide.features import N_BANDS, N_FEATURES, N_TOP_BANDS, N_TOP_FEATURES
from keras_rvae.storage.model_file import StoredNetwork, check_weights

PATCH_BANDS = 8
PATCHES = N_BANDS // PATCH_BANDS
SQUEEZED = 8  # what each patch tells the others
N_TAPS = 5  # of the complex filter: a bin and its four neighbours

_LIMITS = {"width": 1024, "across": 4096, "blocks": 64}

Shapes = dict[str, tuple[int, ...]]


@dataclass(frozen=True)
class Trunk:
    """The sizes of a stack of blocks. The band under 8 kHz has one, and the band above it a small one."""

    prefix: str
    patches: int
    n_inputs: int  # of each patch
    n_skipped: int  # the first of those, which the head sees too
    width: int
    across: int
    blocks: int

    @property
    def head(self) -> int:
        return self.width * 3 // 2

    def shapes(self, *, echo: bool) -> Shapes:
        width, across, squeezed = self.width, self.across, self.patches * SQUEEZED
        block = {
            **_dense("squeeze", width, SQUEEZED),
            **_dense("across", squeezed, across),
            **_dense("summary", across, across // 2 * 2),
            "summary_recurrent": (across // 2, across // 2 * 2),
            **_dense("back", across + across // 2, squeezed),
            "expand": (SQUEEZED, width),
            **_dense("memory", width, 2 * width),
            "memory_recurrent": (width, 2 * width),
            **_dense("gate", width, width),
            "out": (width, width),
        }
        shapes = {
            "embed": (self.n_inputs, width),
            "place_bias": (self.patches * width,),
            **{f"{number}_{name}": shape for number in range(self.blocks) for name, shape in block.items()},
            **_dense("head", width, self.head),
            "skip": (self.n_skipped, self.head),
            **_dense("mask", self.head, 2 * PATCH_BANDS),
            **(_dense("echo", self.head, 2 * PATCH_BANDS) if echo else {}),
        }
        return {self.prefix + name: shape for name, shape in shapes.items()}


TOP = Trunk("top_", N_TOP_BANDS // PATCH_BANDS, N_TOP_FEATURES * PATCH_BANDS, 2 * PATCH_BANDS, 32, 48, 2)


@dataclass(frozen=True)
class GuideConfig:
    """The defaults are those of format 2, whose files and pickles have only the first four."""

    causal: bool = False
    width: int = 40  # of each patch's state
    across: int = 128  # of the layer that sees all patches
    blocks: int = 4
    echo: bool = False  # it has a second output, without the late reverberation
    complex_filter: bool = False  # that output also draws on each bin's neighbours
    full_band: bool = False  # it has masks of its own above 8 kHz
    local_levels: bool = False  # a frame is measured only against frames of a like noise floor
    short_window: bool = False  # live, it resynthesizes with a window of 40 ms

    @property
    def is_of_format_2(self) -> bool:
        return not self.local_levels

    @property
    def trunk(self) -> Trunk:
        n_inputs = N_FEATURES * PATCH_BANDS
        n_skipped = n_inputs if self.complex_filter else 2 * PATCH_BANDS
        return Trunk("", PATCHES, n_inputs, n_skipped, self.width, self.across, self.blocks)

    def shapes(self) -> Shapes:
        """Each weight's name and shape, in the order in which they are stored."""
        shapes = self.trunk.shapes(echo=self.echo)
        if self.complex_filter:
            shapes |= _dense("taps", self.trunk.head, 2 * N_TAPS * PATCH_BANDS)
        if self.full_band:
            shapes |= TOP.shapes(echo=self.echo) | {"top_context": (3 * PATCHES, TOP.patches * TOP.width)}
        return shapes

    def looks_ahead(self, block: int) -> tuple[bool, bool]:
        """Whether the block's summary and its patches' memory run backward. Offline, the directions alternate."""
        return (False, False) if self.causal else (block % 2 == 1, block % 2 == 0)

    def as_causal(self) -> "GuideConfig":
        return self if self.causal else replace(self, causal=True, short_window=True)


@dataclass(frozen=True, eq=False)
class GuideSnapshot:
    config: GuideConfig
    weights: list[np.ndarray]

    @classmethod
    def checked(cls, stored: StoredNetwork) -> "GuideSnapshot":
        """From a file. Raises ValueError unless the weights fit the configuration."""
        kinds = {field.name: field.type for field in fields(GuideConfig)}
        if any(type(value) is not kinds.get(name) for name, value in stored.config.items()) or not all(
            1 <= stored.config.get(name, 0) <= most for name, most in _LIMITS.items()
        ):
            raise ValueError("the guide's configuration is invalid")
        config = GuideConfig(**stored.config)
        check_weights(stored.weights, list(config.shapes().values()))
        return cls(config, stored.weights)

    def __deepcopy__(self, memo: object) -> "GuideSnapshot":
        return self  # it never changes, and a copy would be compiled again

    def stored(self) -> StoredNetwork:
        return StoredNetwork("guide", asdict(self.config), self.weights)


def _dense(name: str, n_inputs: int, units: int) -> Shapes:
    return {name: (n_inputs, units), f"{name}_bias": (units,)}
