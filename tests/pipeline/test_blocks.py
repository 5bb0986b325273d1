"""Cutting, threads and cross-fading, around an algorithm whose effect is known."""

import threading
from itertools import pairwise
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from keras_rvae.parameters.settings import DEFAULTS
from keras_rvae.pipeline import blocks
from keras_rvae.pipeline.method import Method
from keras_rvae.signal.blocks import CrossFade, split
from keras_rvae.signal.masks import audible
from keras_rvae.signal.stft import hop_at
from keras_rvae.support.threads import N_THREADS, parallel_map

METHOD = Method.of(None, mock.Mock(), DEFAULTS | {"music": "remove"})


def halve(X):
    return X / 2


def chunks_of(x, size):
    return (x[..., start:end] for start, end in pairwise(range(0, x.shape[-1] + size, size)))


def enhanced(algorithm, chunks, rate, n_joint=1):
    with mock.patch.object(blocks, "enhance_block", lambda X, *_: (algorithm(X), blocks.Work())):
        yield from blocks.enhanced(chunks, hop_at(rate), n_joint, METHOD, blocks.Record())


def through(algorithm, x, rate):
    return np.concatenate(list(enhanced(algorithm, chunks_of(x, 7001), rate, len(x))), axis=1)


def without_a_mean(half_length, channels=1):
    return np.repeat(np.random.default_rng(0).standard_normal((channels, half_length)), 2, 1) * np.tile(
        [1, -1], half_length
    )


@given(st.integers(1, 2000), st.integers(1, 300), st.integers(2, 50))
def test_blocks_join_into_what_was_split(length, chunk, quarter):
    x, fade = np.random.default_rng(0).standard_normal((1, length)), CrossFade()
    cut = list(split(chunks_of(x, chunk), 4 * quarter, quarter, grid=quarter))
    assert max(block.values.shape[1] for block in cut) <= 4 * quarter
    np.testing.assert_allclose(np.hstack([fade(values.copy(), shared) for values, shared in cut]), x, atol=1e-12)


@given(st.integers(1, 100_000), st.sampled_from([4000, 8000, 16_000, 22_050, 44_100, 192_000]))
def test_a_flat_mask_gives_the_signal_back_without_delay_and_the_shortest_pass_as_they_are(half_length, rate):
    x = without_a_mean(half_length)
    np.testing.assert_allclose(through(halve, x, rate), x if x.size <= 7 * hop_at(rate) else 0.5 * x, atol=1e-6)


def test_a_stage_gets_all_channels_and_bins_and_may_do_more_than_mask():
    x = without_a_mean(150_000, channels=2)
    np.testing.assert_allclose(through(lambda X: -X[::-1], x, 48_000), -x[::-1], atol=1e-9)


def test_silent_frames_are_flagged_and_time_stays_whole():
    seen, x = [], without_a_mean(16_000) * (np.arange(32_000) // 8000 != 1)
    through(lambda X: seen.append(audible(X)) or X, x, 16_000)
    assert [flags.shape for flags in seen] == [(1, 126)]
    assert np.flatnonzero(~seen[0][0]).tolist() == list(range(34, 61))


@pytest.mark.parametrize("second_channel_dies", [False, True])
def test_reading_stays_a_bounded_way_ahead_of_writing(second_channel_dies):
    rng, seconds_read = np.random.default_rng(0), 0

    def chunks():
        nonlocal seconds_read
        for seconds_read in range(1, 300):
            yield rng.standard_normal((2, 4000)) * [[1], [not second_channel_dies or seconds_read < 2]]

    written = 0
    for chunk in enhanced(halve, chunks(), 4000):
        written += chunk.shape[1] / 4000
        assert seconds_read - written < 30 + 12 * N_THREADS
    assert written == pytest.approx(299)


def test_nested_maps_keep_their_order_and_share_one_thread_for_each_core():
    threads = set()

    def row(tens):
        return list(parallel_map(lambda ones: threads.add(threading.get_ident()) or 10 * tens + ones, range(10)))

    assert np.ravel(list(parallel_map(row, range(30)))).tolist() == list(range(300))
    assert len(threads) <= max(2, N_THREADS)
    with pytest.raises(ZeroDivisionError):
        list(parallel_map(lambda x: 1 / x, [2, 1, 0, 1]))
