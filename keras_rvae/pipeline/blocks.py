"""From a stream of samples to the speech in it: cut it into blocks, enhance them on threads, and cross-fade them."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from keras_rvae.pipeline.activity import Activity
from keras_rvae.pipeline.block import Work, enhance_block
from keras_rvae.pipeline.method import Method
from keras_rvae.pipeline.music import MusicKeeper
from keras_rvae.pipeline.record import Record
from keras_rvae.pipeline.repair import repaired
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
_FEWEST_OF_MUSIC = 90  # Fewer frames do not show whether they are music.


class Enhanced(NamedTuple):
    """One block of one group of joint channels."""

    speech: np.ndarray
    original: np.ndarray
    activity: np.ndarray  # the fields of `Activity`, each in a row
    mask: np.ndarray | None
    work: Work
    shared: int


def enhanced(
    chunks: Iterable[np.ndarray], hop: int, n_joint: int, method: Method, record: Record
) -> Iterator[np.ndarray]:
    """As many samples as came in, with no delay. With a `hop` of 1, the chunks are spectra instead."""
    overlap = (method.overlap_frames - (hop > 1)) * hop  # A block of samples has one frame more than it has hops.
    step = max(1, round(_BLOCK_FRAMES / method.span_frames)) * (method.span_frames - method.overlap_frames) * hop
    is_small = n_joint * step < _ROOMY_SAMPLES
    blocks = split(chunks, step + overlap, overlap, step * is_small, hop)
    if (first := next(blocks, None)) is None:
        return
    starts, blocks = range(0, len(first.values), n_joint), itertools.chain([first], blocks)
    del first
    tasks = (Block(block.values[at : at + n_joint], block.shared) for block in blocks for at in starts)
    ahead = 2 * N_THREADS if is_small else 1
    results = parallel_map(lambda task: _of_a_block(task, hop, method, record.in_full), tasks, ahead)
    groups = [_Group(hop, record) for _ in starts]
    while speech := [group.joined(result) for group, result in zip(groups, results, strict=False)]:
        for at in range(0, speech[0].shape[1], _CHUNK_SAMPLES):
            yield np.concatenate([part[:, at : at + _CHUNK_SAMPLES] for part in speech])
        speech.clear()


class _Group:
    """Joins the blocks of one group of channels."""

    def __init__(self, hop: int, record: Record) -> None:
        self._hop, self._record, self._music = hop, record, MusicKeeper(hop)
        self._fades, self._track = [CrossFade() for _ in range(3)], record.new_track()

    def joined(self, block: Enhanced) -> np.ndarray:
        shared_frames = block.shared and block.shared // self._hop + (self._hop > 1)
        speech, activity = self._fades[0](block.speech, block.shared), self._fades[1](block.activity, shared_frames)
        if block.mask is not None:
            self._track.masks.append(self._fades[2](block.mask, shared_frames))
        self._record.add(block.work)
        speech, finished, music = self._music(
            speech, block.original[:, : speech.shape[1]], activity, is_last=not block.shared
        )
        self._track.add(finished, music)
        return speech


def _of_a_block(block: Block, hop: int, method: Method, with_mask: bool) -> Enhanced:
    original, unit = block.values, unit_of(block.values)
    x, repairs = repaired(original / unit, hop, method.repair_prior)
    X, sounding = (x, None) if hop == 1 else spectra_of(x, hop, is_exact=not method.guide)
    X, is_long = X.astype(np.complex64, copy=False) if method.guide else X, X.shape[1] >= FEWEST_FRAMES
    speech, work = enhance_block(X, method) if is_long else (X, Work())
    finds_music = method.keeps_music and X.shape[1] >= _FEWEST_OF_MUSIC
    activity = np.array(Activity.of(X, speech, unit, repairs, finds_music=finds_music))
    mask = extended(gain(speech[..., :N_BINS], X[..., :N_BINS]), N_BINS) if with_mask else None
    if not is_long:
        return Enhanced(original.copy(), original, activity, mask, work, block.shared)
    speech = speech if sounding is None else synthesize(speech, original.shape[1]) * sounding
    with np.errstate(over="ignore"):  # The output saturates later, with a warning.
        speech = np.multiply(limit_attenuation(x, speech, method.max_attenuation_db), unit, dtype=original.dtype)
    return Enhanced(speech, original, activity, mask, work, block.shared)


def spectra_of(samples: np.ndarray, hop: int, *, is_exact: bool) -> tuple[np.ndarray, np.ndarray]:
    """The spectra without the DC offset, and which samples are not digital silence."""
    rows, sounding = zip(*(centred(row.astype(float, copy=False), hop) for row in samples), strict=True)
    return np.stack([analyze(row if is_exact else row.astype(np.float32), hop) for row in rows]), np.stack(sounding)
