"""A guide as plain data, which can be stored, pickled, sent to a worker and run without TensorFlow."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from keras_rvae.signal.bands import N_BANDS, N_FEATURES

PATCHES = 32
PATCH_BANDS = N_BANDS // PATCHES
SQUEEZED = 8  # what each patch tells the others

_LIMITS = {"width": 1024, "across": 4096, "blocks": 64}


@dataclass(frozen=True)
class GuideConfig:
    causal: bool = False
    width: int = 40  # of each patch's state
    across: int = 128  # of the layer that sees all patches
    blocks: int = 4

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Each weight's name and shape, in the order in which they are stored."""
        width, across, head = self.width, self.across, self.width * 3 // 2
        block = {
            **_dense("squeeze", width, SQUEEZED),
            **_dense("across", PATCHES * SQUEEZED, across),
            **_dense("summary", across, across // 2 * 2),
            "summary_recurrent": (across // 2, across // 2 * 2),
            **_dense("back", across + across // 2, PATCHES * SQUEEZED),
            "expand": (SQUEEZED, width),
            **_dense("memory", width, 2 * width),
            "memory_recurrent": (width, 2 * width),
            **_dense("gate", width, width),
            "out": (width, width),
        }
        return {
            "embed": (N_FEATURES * PATCH_BANDS, width),
            "place_bias": (PATCHES * width,),
            **{f"{number}_{name}": shape for number in range(self.blocks) for name, shape in block.items()},
            **_dense("head", width, head),
            "skip": (2 * PATCH_BANDS, head),
            **_dense("mask", head, 2 * PATCH_BANDS),
        }

    def looks_ahead(self, block: int) -> tuple[bool, bool]:
        """Whether the block's summary and its patches' memory run backward. Offline, the directions alternate."""
        return (False, False) if self.causal else (block % 2 == 1, block % 2 == 0)


@dataclass(frozen=True, eq=False)
class GuideSnapshot:
    config: GuideConfig
    weights: list[np.ndarray]

    @classmethod
    def checked(cls, config: Mapping[str, Any], weights: list[np.ndarray]) -> "GuideSnapshot":
        """From a file. Raises ValueError unless the weights fit the configuration."""
        if (
            config.keys() != {field.name for field in fields(GuideConfig)}
            or type(config["causal"]) is not bool
            or not all(type(config[name]) is int and 1 <= config[name] <= most for name, most in _LIMITS.items())
        ):
            raise ValueError("the guide's configuration is invalid")
        snapshot = cls(GuideConfig(**config), weights)
        check_weights(weights, list(snapshot.config.shapes().values()))
        return snapshot

    def header(self) -> dict[str, Any]:
        return {"config": asdict(self.config)}

    def named_weights(self) -> dict[str, np.ndarray]:
        return dict(zip(self.config.shapes(), self.weights, strict=True))


def check_weights(weights: list[np.ndarray], shapes: list[tuple[int, ...]]) -> None:
    if shapes != [weight.shape for weight in weights]:
        raise ValueError("the shapes of the weights do not match the architecture that is declared")
    if not all(weight.dtype == np.float32 and np.isfinite(weight).all() for weight in weights):
        raise ValueError("the weights are not all finite float32 numbers")


def _dense(name: str, n_inputs: int, units: int) -> dict[str, tuple[int, ...]]:
    return {name: (n_inputs, units), f"{name}_bias": (units,)}
