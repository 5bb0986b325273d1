"""Run a stage on short blocks of a long one, all of one length."""

import math
from dataclasses import dataclass

import numpy as np

from keras_rvae.signal.blocks import Block, Joiner, overlap_of, split
from keras_rvae.signal.chain import Estimate, Stage
from keras_rvae.signal.streams import threaded_map


@dataclass(frozen=True)
class Blockwise:
    stage: Stage
    block_frames: int

    def __call__(self, whole: Estimate) -> None:
        def enhanced(block: Block) -> Estimate:
            self.stage(part := whole.part(frames=slice(block.samples[0], block.samples[-1] + 1)))
            return part

        n_frames, overlap = whole.mixture.shape[2], overlap_of(self.block_frames)
        count = max(1, math.ceil((n_frames - overlap) / (self.block_frames - overlap)))
        blocks = list(split([np.arange(n_frames)], math.ceil((n_frames - overlap) / count) + overlap, overlap))
        parts = list(threaded_map(enhanced, blocks, min(whole.n_threads, len(blocks))))
        for name in ("speech", "echo"):
            if getattr(parts[0], name) is not None:
                joined = Joiner()
                pieces = [joined(Block(getattr(part, name), b.shared)) for part, b in zip(parts, blocks, strict=True)]
                setattr(whole, name, pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1))
        for part in parts:
            whole.take_findings(part)
