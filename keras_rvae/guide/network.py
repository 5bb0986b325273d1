"""The guide's forward pass, written once: `model.py` runs it on TensorFlow, and `graph.py` records it for ONNX Runtime.

The spectrum is cut into patches of 8 bands. Each block lets the patches exchange a summary, and then runs one
recurrent layer over time that all patches share. A row is one patch of one frame, in the order (frames, channels,
patches).
"""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from keras_rvae.guide.config import N_TAPS, PATCH_BANDS, PATCHES, SQUEEZED, GuideConfig, Trunk
from keras_rvae.guide.features import N_BANDS, N_FEATURES, N_FINE, SPREAD, TURN_BACK

Tensor = Any

NORM_EPSILON = 1e-3

_TAP_SCALE = 0.15  # At full scale, the jitter of each training step costs more than the filter gains.


class Operations(Protocol):
    """What the network needs beside `+`, `*`, `@` and slices of the last axis."""

    def reshape(self, x: Tensor, shape: Sequence[int]) -> Tensor: ...
    def transpose(self, x: Tensor, axes: Sequence[int]) -> Tensor: ...
    def concat(self, parts: Sequence[Tensor]) -> Tensor: ...
    def relu(self, x: Tensor) -> Tensor: ...
    def sigmoid(self, x: Tensor) -> Tensor: ...
    def stop_gradient(self, x: Tensor) -> Tensor: ...

    def normed(self, x: Tensor, width: int) -> Tensor:
        """Each row over the root of its mean square."""

    def recurrent(self, name: str, x: Tensor, lanes: int, *, backward: bool) -> Tensor:
        """The recurrent layer `name`, on `lanes` rows a frame: a GRU with no reset gate (Ravanelli et al., 2018)."""


class Network:
    def __init__(self, config: GuideConfig, weights: Mapping[str, Tensor], operations: Operations) -> None:
        self._config, self._weights, self._ops = config, weights, operations

    def __call__(self, low: Tensor, top: Tensor | None = None) -> dict[str, Tensor]:
        """From `Features` to outputs that have a row for each frame of each channel.

        "wet" is the mask that keeps the room, and "dry" the one that does not, on 513 bins. "top_wet" and "top_dry"
        are those of the bands above 8 kHz. "taps" has the real and imaginary weights of `neighbours`.
        """
        ops, config = self._ops, self._config
        inputs = self._patches(config.trunk, low)
        hidden = self._hidden(config.trunk, inputs)
        bands = self._masks(config.trunk, hidden, inputs)
        outputs = {name: ops.concat([mask[:, :N_FINE], mask[:, N_FINE:] @ SPREAD]) for name, mask in bands.items()}
        if config.complex_filter:
            taps = ops.reshape(self._dense("taps", hidden) * _TAP_SCALE, (-1, PATCHES, 2 * N_TAPS, PATCH_BANDS))
            outputs["taps"] = ops.reshape(ops.transpose(taps, (0, 2, 1, 3)), (-1, 2 * N_TAPS, N_BANDS))[..., :N_FINE]
        if top is not None:
            # It is told only what keeps its meaning, so it stays right while the rest trains on 16 kHz speech.
            below = ops.concat(
                [ops.stop_gradient(bands["wet"]), ops.reshape(low, (-1, N_FEATURES * N_BANDS))[:, : 2 * N_BANDS]]
            )
            means = ops.reshape(below, (-1, PATCH_BANDS)) @ np.full((PATCH_BANDS, 1), 1 / PATCH_BANDS, np.float32)
            inputs = self._patches(config.top, top)
            hidden = self._hidden(config.top, inputs, self._dense("top_context", ops.reshape(means, (-1, 3 * PATCHES))))
            outputs |= self._masks(config.top, hidden, inputs)
        return outputs

    def _patches(self, trunk: Trunk, features: Tensor) -> Tensor:
        patches = self._ops.reshape(features, (-1, trunk.n_inputs // PATCH_BANDS, trunk.patches, PATCH_BANDS))
        return self._ops.reshape(self._ops.transpose(patches, (0, 2, 1, 3)), (-1, trunk.n_inputs))

    def _hidden(self, trunk: Trunk, inputs: Tensor, context: Tensor | None = None) -> Tensor:
        ops, prefix = self._ops, trunk.prefix
        state = ops.reshape(self._dense(f"{prefix}embed", inputs), (-1, trunk.patches * trunk.width))
        state = state + self._weights[f"{prefix}place_bias"]
        state = ops.reshape(state if context is None else state + context, (-1, trunk.width))
        for number in range(trunk.blocks):
            state = self._block(trunk, number, state)
        head = self._dense(f"{prefix}head", ops.normed(state, trunk.width))
        return ops.relu(head + self._dense(f"{prefix}skip", inputs[:, : trunk.n_skipped]))

    def _block(self, trunk: Trunk, number: int, state: Tensor) -> Tensor:
        ops, block = self._ops, f"{trunk.prefix}{number}_"
        summary_backward, memory_backward = self._config.looks_ahead(number)
        squeezed = ops.relu(self._dense(f"{block}squeeze", ops.normed(state, trunk.width)))
        across = ops.relu(self._dense(f"{block}across", ops.reshape(squeezed, (-1, trunk.patches * SQUEEZED))))
        across = ops.concat([across, ops.recurrent(f"{block}summary", across, 1, backward=summary_backward)])
        state = state + self._dense(f"{block}expand", ops.reshape(self._dense(f"{block}back", across), (-1, SQUEEZED)))
        normed = ops.normed(state, trunk.width)
        memory = ops.recurrent(f"{block}memory", normed, trunk.patches, backward=memory_backward)
        return state + self._dense(f"{block}out", memory * ops.relu(self._dense(f"{block}gate", normed)))

    def _masks(self, trunk: Trunk, hidden: Tensor, inputs: Tensor) -> dict[str, Tensor]:
        # Scaling each band's contrast passes fine detail on without carrying it through the blocks.
        contrast = inputs[:, PATCH_BANDS : 2 * PATCH_BANDS]
        heads = {"wet": self._dense(f"{trunk.prefix}mask", hidden)}
        if self._config.dry_output:
            kernel, bias = (
                self._weights[f"{trunk.prefix}mask{part}"] + self._weights[f"{trunk.prefix}dry{part}"]
                for part in ("", "_bias")
            )
            heads["dry"] = hidden @ kernel + bias
        return {
            trunk.prefix + name: self._ops.reshape(
                self._ops.sigmoid(head[:, :PATCH_BANDS] + head[:, PATCH_BANDS:] * contrast),
                (-1, trunk.patches * PATCH_BANDS),
            )
            for name, head in heads.items()
        }

    def _dense(self, name: str, inputs: Tensor) -> Tensor:
        outputs = inputs @ self._weights[name]
        return outputs + self._weights[f"{name}_bias"] if f"{name}_bias" in self._weights else outputs


def neighbours(spectra: np.ndarray) -> list[np.ndarray]:
    """The five arrays, (frames, 192), that the complex filter weighs under 3 kHz, each turned to the bin's own phase.

    They are the bin, those below and above it, and the frames on either side.
    """
    padded, turn = np.pad(spectra[:, : N_FINE + 1], [(1, 1), (1, 0)]), TURN_BACK[:N_FINE]
    now, fine = padded[1:-1], padded[:, 1:-1]
    return [fine[1:-1], -now[:, :-2], -now[:, 2:], fine[:-2] * turn.conj(), fine[2:] * turn]
