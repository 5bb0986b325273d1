"""The forward pass of `models/guide.py` in NumPy, on the stored weights."""

import numpy as np

from keras_rvae.signal.bands import N_BANDS, N_FEATURES, serial_product, spread
from keras_rvae.storage.guide import PATCH_BANDS, PATCHES, SQUEEZED, GuideSnapshot

# A live chunk is a frame or two, so its time goes into NumPy's calls: arrays are quicker operands than Python's floats.
_ZERO, _HALF, _EPSILON = (np.array(value, np.float32) for value in (0, 0.5, 1e-3))


class GuideNetwork:
    """A causal guide remembers its state from call to call, so a recording may be cut anywhere."""

    def __init__(self, guide: GuideSnapshot) -> None:
        self._config, self._weights = guide.config, guide.named_weights()
        # With the gate's half apart from the candidate's, each step works in place on whole arrays, twice as fast.
        self._recurrent = {
            name: np.stack(np.hsplit(kernel, 2)) for name, kernel in self._weights.items() if name.endswith("recurrent")
        }
        self._layers = {name: (kernel, self._weights.get(f"{name}_bias")) for name, kernel in self._weights.items()}
        self._states: dict[str, np.ndarray] = {}
        self._average = np.full((guide.config.width, 1), 1 / guide.config.width, np.float32)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """From (frames, channels, 6, 256) to a mask shaped (frames, channels, 513)."""
        n_frames, width = len(features), self._config.width
        patches = features.reshape(-1, N_FEATURES, PATCHES, PATCH_BANDS)
        inputs = patches.swapaxes(1, 2).reshape(-1, N_FEATURES * PATCH_BANDS)
        state = self._dense("embed", inputs).reshape(-1, PATCHES * width) + self._weights["place_bias"]
        state = state.reshape(-1, width)
        for block in range(self._config.blocks):
            self._block(block, state, n_frames)
        hidden = self._dense("head", self._normed(state)) + self._dense("skip", inputs[:, : 2 * PATCH_BANDS])
        outputs = self._dense("mask", _rectified(hidden))
        logits = outputs[:, :PATCH_BANDS] + outputs[:, PATCH_BANDS:] * inputs[:, PATCH_BANDS : 2 * PATCH_BANDS]
        return spread(0.5 + 0.5 * np.tanh(0.5 * logits.reshape(-1, N_BANDS))).reshape(*features.shape[:2], -1)

    def _block(self, number: int, state: np.ndarray, n_frames: int) -> None:
        dense, (summary_backward, memory_backward) = self._dense, self._config.looks_ahead(number)
        squeezed = _rectified(dense(f"{number}_squeeze", self._normed(state))).reshape(-1, PATCHES * SQUEEZED)
        across = _rectified(dense(f"{number}_across", squeezed))
        summary = self._remembered(f"{number}_summary", across, n_frames, summary_backward)
        back = dense(f"{number}_back", np.concatenate([across, summary], axis=1))
        state += dense(f"{number}_expand", back.reshape(-1, SQUEEZED))
        normed = self._normed(state)
        memory = self._remembered(f"{number}_memory", normed, n_frames, memory_backward)
        memory *= _rectified(dense(f"{number}_gate", normed))
        state += dense(f"{number}_out", memory)

    def _remembered(self, name: str, inputs: np.ndarray, n_frames: int, backward: bool) -> np.ndarray:
        kernel = self._recurrent[f"{name}_recurrent"]
        units = kernel.shape[-1]
        projected = np.ascontiguousarray(self._dense(name, inputs).reshape(n_frames, -1, 2, units).swapaxes(1, 2))
        outputs = np.empty((n_frames, *projected.shape[2:]), np.float32)
        state = self._states[name] if name in self._states else np.zeros_like(outputs[0])
        both = np.empty(projected.shape[1:], np.float32)
        update, change = both[0], both[1]
        for frame in reversed(range(n_frames)) if backward else range(n_frames):
            np.matmul(state, kernel, both)
            both += projected[frame]
            np.tanh(both, both)
            update *= _HALF
            update += _HALF
            change -= state
            change *= update
            state = np.add(state, change, outputs[frame])
        if self._config.causal:
            self._states[name] = state.copy()
        return outputs.reshape(-1, units)

    def _dense(self, name: str, inputs: np.ndarray) -> np.ndarray:
        kernel, bias = self._layers[name]
        outputs = serial_product(inputs, kernel)
        if bias is not None:
            outputs += bias
        return outputs

    def _normed(self, state: np.ndarray) -> np.ndarray:
        power = serial_product(state * state, self._average)
        power += _EPSILON
        return state / np.sqrt(power, power)


def _rectified(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, _ZERO, out=values)
