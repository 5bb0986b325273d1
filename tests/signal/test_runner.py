"""The runner, with stages whose effect is known."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from keras_rvae.signal import blocks
from keras_rvae.signal.chain import Chain
from keras_rvae.signal.runner import Findings, Runner
from keras_rvae.signal.stft import hop_at


def giving(function):
    return lambda estimate: setattr(estimate, "speech", function(estimate))


HALVE = Chain([giving(lambda estimate: estimate.mixture[:513] / 2)], 260)


def chunks_of(x, size):
    return (x[..., start:end] for start, end in pairwise(range(0, x.shape[-1] + size, size)))


def through(chain, x, rate, size=7001):
    return np.concatenate(
        list(Runner(chain, rate, len(x), 2, Findings(), joint=False).over(chunks_of(x, size))), axis=1
    )


def without_a_mean(half_length, channels=1):
    return np.repeat(np.random.default_rng(0).standard_normal((channels, half_length)), 2, 1) * np.tile(
        [1, -1], half_length
    )


@given(st.integers(1, 2000), st.integers(1, 300), st.integers(8, 200))
def test_blocks_join_into_what_was_split(length, chunk, block):
    x = np.random.default_rng(0).standard_normal(length)
    cut = list(blocks.split(chunks_of(x, chunk), block, block // 4))
    assert max(len(piece.samples) for piece in cut) <= block
    np.testing.assert_allclose(np.concatenate(list(map(blocks.Joiner(), cut))), x, atol=1e-12)


@given(st.integers(1, 100_000), st.sampled_from([4000, 8000, 16_000, 22_050, 44_100, 192_000]))
def test_a_flat_mask_gives_the_signal_back_without_delay_and_the_shortest_pass_as_they_are(half_length, rate):
    x = without_a_mean(half_length)
    np.testing.assert_allclose(through(HALVE, x, rate), x if x.size <= 7 * hop_at(rate) else 0.5 * x, atol=1e-6)


def test_a_stage_gets_all_channels_and_bins_and_may_do_more_than_mask():
    x = without_a_mean(150_000, channels=2)
    swap = Chain([giving(lambda estimate: estimate.mixture[:, ::-1]), giving(lambda estimate: -estimate.speech)], 100)
    np.testing.assert_allclose(through(swap, x, 48_000), -x[::-1], atol=1e-9)


def test_silent_frames_are_flagged_and_time_stays_whole():
    seen, x = [], without_a_mean(16_000) * (np.arange(32_000) // 8000 != 1)
    through(Chain([giving(lambda estimate: seen.append(estimate.audible))], 260), x, 16_000)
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
    for chunk in Runner(HALVE, 4000, 2, 2, Findings(), joint=False).over(chunks()):
        written += chunk.shape[1] / 4000
        assert seconds_read - written < 45
    assert written == pytest.approx(299)
