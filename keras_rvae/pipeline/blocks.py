"""From a stream of samples to the speech in it: cut it into blocks, enhance them on threads, and cross-fade them."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from keras_rvae.pipeline.block import enhance_block
from keras_rvae.pipeline.method import Method
from keras_rvae.signal.blocks import Block, CrossFade, split
from keras_rvae.signal.level import unit_of
from keras_rvae.signal.limits import FEWEST_FRAMES
from keras_rvae.signal.masks import extended, gain, limit_attenuation
from keras_rvae.signal.offset import centred
from keras_rvae.signal.stft import N_BINS, analyze, synthesize
from keras_rvae.support.threads import N_THREADS, parallel_map

_BLOCK_FRAMES = 750  # 12 s are enough to fit a room's filter to.
_ROOMY_SAMPLES = 2**21  # A block of joint channels with more samples than this is large, and memory is spared.
_CHUNK_SAMPLES = 2**16


@dataclass
class Record:
    """What an enhancement gives beside the speech. The masks and objectives are kept only `in_full`."""

    notices: list[str] = field(default_factory=list)
    in_full: bool = False
    masks: list[np.ndarray] = field(default_factory=list)
    objectives: list[np.ndarray] = field(default_factory=list)


class _Result(NamedTuple):
    speech: np.ndarray
    mask: np.ndarray | None
    runs: list
    shared: int


def enhanced(
    chunks: Iterable[np.ndarray], hop: int, n_joint: int, method: Method, record: Record
) -> Iterator[np.ndarray]:
    """As many samples as came in, with no delay. With a `hop` of 1, the chunks are spectra instead."""
    overlap, extra = method.overlap_frames, hop > 1  # A block of samples has one frame more than it has hops.
    step = max(1, round(_BLOCK_FRAMES / method.span_frames)) * (method.span_frames - overlap) * hop
    fit = _ROOMY_SAMPLES // (n_joint * step)
    blocks = split(chunks, step + (overlap - extra) * hop, (overlap - extra) * hop, step if fit else 0, hop)
    if (first := next(blocks, None)) is None:
        return
    starts, blocks = range(0, len(first.values), n_joint), itertools.chain([first], blocks)
    del first
    tasks = (Block(block.values[at : at + n_joint], block.shared) for block in blocks for at in starts)
    results = parallel_map(
        lambda task: _of_a_block(task, hop, method, record.in_full), tasks, 2 * N_THREADS if fit else 1
    )
    fades = [(CrossFade(), CrossFade()) for _ in starts]
    while True:
        speech, masks = [], []
        for (fade, mask_fade), result in zip(fades, results, strict=False):
            speech.append(fade(result.speech, result.shared))
            record.notices += {run.notice for run in result.runs if run.notice} - set(record.notices)
            if result.mask is not None:
                masks.append(mask_fade(result.mask, result.shared and result.shared // hop + extra))
                record.objectives += [run.objective for run in result.runs]
        if not speech:
            return
        record.masks += [np.concatenate(masks)] if masks else []
        for at in range(0, speech[0].shape[1], _CHUNK_SAMPLES):
            yield np.concatenate([part[:, at : at + _CHUNK_SAMPLES] for part in speech])


def _of_a_block(block: Block, hop: int, method: Method, with_mask: bool) -> _Result:
    original = block.values.astype(np.result_type(block.values, float))
    unit = unit_of(original)
    X, sounding = (original / unit, None) if hop == 1 else spectra_of(original / unit, hop, is_exact=not method.guide)
    X = X.astype(np.complex64, copy=False) if method.guide else X
    speech, runs = enhance_block(X, method) if X.shape[1] >= FEWEST_FRAMES else (X, [])
    mask = extended(gain(speech[..., :N_BINS], X[..., :N_BINS]), N_BINS) if with_mask else None
    if X.shape[1] < FEWEST_FRAMES:
        return _Result(original, mask, runs, block.shared)
    speech = speech if sounding is None else synthesize(speech, original.shape[1]) * sounding
    with np.errstate(over="ignore"):  # The output saturates later, with a warning.
        speech = np.multiply(speech, unit, dtype=original.dtype)
    return _Result(limit_attenuation(original, speech, method.max_attenuation_db), mask, runs, block.shared)


def spectra_of(samples: np.ndarray, hop: int, *, is_exact: bool) -> tuple[np.ndarray, np.ndarray]:
    """The spectra without the DC offset, and which samples are not digital silence."""
    rows, sounding = zip(*(centred(row, hop) for row in samples), strict=True)
    return np.stack([analyze(row if is_exact else row.astype(np.float32), hop) for row in rows]), np.stack(sounding)
