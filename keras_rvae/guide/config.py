"""A guide as plain data, which can be stored, pickled and sent to a worker."""

from dataclasses import asdict, dataclass, fields, replace

import numpy as np

from keras_rvae.guide.features import N_BANDS, N_FEATURES, N_TOP_BANDS, N_TOP_FEATURES
from keras_rvae.signal.stft import N_BINS
from keras_rvae.storage.model_file import StoredNetwork, check_weights

PATCH_BANDS = 8
PATCHES = N_BANDS // PATCH_BANDS
SQUEEZED = 8  # the size of what each patch tells the others
N_TAPS = 5  # The complex filter weighs a bin and its four neighbours.
SOFTENING = 0.8  # Where no EM follows, the masks are raised to this power, which spares faint speech.

_LIVE_ACROSS = 128  # On one frame, reading these layers' weights takes longer than using them.
_LIVE_WINDOW_MS = 40
_LIMITS = {"width": (1, 1024), "across": (1, 4096), "blocks": (1, 64), "window_ms": (32, 64)}

Shapes = dict[str, tuple[int, ...]]


@dataclass(frozen=True)
class Trunk:
    """The sizes of a stack of blocks. The band under 8 kHz has one, and the band above it a small one."""

    prefix: str
    patches: int
    n_inputs: int  # the inputs of each patch
    n_skipped: int  # how many of the first inputs the head sees too
    width: int
    across: int
    blocks: int

    @property
    def head(self) -> int:
        return self.width * 3 // 2

    def shapes(self, *, dry_output: bool) -> Shapes:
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
            **(_dense("dry", self.head, 2 * PATCH_BANDS) if dry_output else {}),
        }
        return {self.prefix + name: shape for name, shape in shapes.items()}


@dataclass(frozen=True)
class GuideConfig:
    """The defaults are those of the small guide that a brief training gives."""

    causal: bool = False
    width: int = 40  # the size of each patch's state
    across: int = 128  # the size of the layer that sees all patches
    blocks: int = 4
    dry_output: bool = False  # It has a second output, without the late reverberation.
    complex_filter: bool = False  # That output also draws on each bin's neighbours. Live, it would be too slow.
    full_band: bool = False  # It has masks of its own above 8 kHz.
    window_ms: int = 64  # the window that it resynthesizes with, which is its delay when live

    @property
    def trunk(self) -> Trunk:
        n_inputs = N_FEATURES * PATCH_BANDS
        n_skipped = n_inputs if self.complex_filter else 2 * PATCH_BANDS
        return Trunk("", PATCHES, n_inputs, n_skipped, self.width, self.across, self.blocks)

    @property
    def top(self) -> Trunk:
        sizes = N_TOP_BANDS // PATCH_BANDS, N_TOP_FEATURES * PATCH_BANDS, 2 * PATCH_BANDS
        return Trunk("top_", *sizes, width=32, across=48, blocks=1 if self.causal else 2)

    def shapes(self) -> Shapes:
        """Each weight's name and shape, in the order in which they are stored."""
        shapes = self.trunk.shapes(dry_output=self.dry_output)
        if self.complex_filter:
            shapes |= _dense("taps", self.trunk.head, 2 * N_TAPS * PATCH_BANDS)
        if self.full_band:
            shapes |= self.top.shapes(dry_output=self.dry_output) | {
                "top_context": (3 * PATCHES, self.top.patches * self.top.width)
            }
        return shapes

    def shares(self, dereverb: float) -> dict[str, float]:
        """The share of each output in what is heard."""
        shares = {"wet": 1 - dereverb, "dry": dereverb} if self.dry_output else {"wet": 1.0}
        return {name: share for name, share in shares.items() if share}

    def sees_the_top(self, n_bins: int) -> bool:
        return self.full_band and n_bins > N_BINS

    def looks_ahead(self, block: int) -> tuple[bool, bool]:
        """Whether the block's summary and its patches' memory run backward. Offline, the directions alternate."""
        return (False, False) if self.causal else (block % 2 == 1, block % 2 == 0)

    def as_causal(self) -> "GuideConfig":
        if self.causal:
            return self
        return replace(
            self, causal=True, across=min(self.across, _LIVE_ACROSS), complex_filter=False, window_ms=_LIVE_WINDOW_MS
        )


@dataclass(frozen=True, eq=False)
class GuideSnapshot:
    config: GuideConfig
    weights: list[np.ndarray]

    @classmethod
    def checked(cls, stored: StoredNetwork) -> "GuideSnapshot":
        """The guide in a file. Raises ValueError unless the weights fit the configuration."""
        kinds = {field.name: field.type for field in fields(GuideConfig)}
        if any(type(value) is not kinds.get(name) for name, value in stored.config.items()) or not all(
            least <= stored.config.get(name, 0) <= most for name, (least, most) in _LIMITS.items()
        ):
            raise ValueError("the guide's configuration is invalid")
        config = GuideConfig(**stored.config)
        if config.complex_filter and (config.causal or not config.dry_output):
            raise ValueError("the guide's configuration is invalid")
        check_weights(stored.weights, list(config.shapes().values()))
        return cls(config, stored.weights)

    def as_causal(self) -> "GuideSnapshot":
        """A start for training a causal guide. Of a layer that is narrower there, it keeps the first units."""
        config, weights = self.config.as_causal(), dict(zip(self.config.shapes(), self.weights, strict=True))
        spare = self.config.across - config.across
        for number in range(config.blocks):
            for name in (f"{number}_summary{part}" for part in ("", "_bias", "_recurrent")):
                gates = np.split(weights[name], 2, axis=-1)
                weights[name] = np.concatenate([gate[..., : config.across // 2] for gate in gates], axis=-1)
            weights[f"{number}_back"] = np.delete(weights[f"{number}_back"], config.across + np.arange(spare), axis=0)
        return GuideSnapshot(config, [weights[name][*map(slice, shape)] for name, shape in config.shapes().items()])

    def __deepcopy__(self, memo: object) -> "GuideSnapshot":
        return self  # It never changes, and a copy would be compiled again.

    def stored(self) -> StoredNetwork:
        return StoredNetwork("guide", asdict(self.config), self.weights)


def _dense(name: str, n_inputs: int, units: int) -> Shapes:
    return {name: (n_inputs, units), f"{name}_bias": (units,)}
