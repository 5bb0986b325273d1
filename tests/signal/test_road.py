"""The streaming road, with masks whose effect is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from keras_rvae.signal import blocks
from keras_rvae.signal.masking import Estimate, Masker
from keras_rvae.signal.road import filter_channels, filter_waveform
from keras_rvae.signal.streams import rechunk

HALVE = Masker(lambda spectra: Estimate(np.full(spectra.shape, 0.5), np.zeros(1)), 260, 2)


@given(st.integers(1, 2000), st.integers(1, 300), st.integers(8, 200))
def test_blocks_join_into_what_was_split(length, chunk, block):
    x = np.random.default_rng(0).standard_normal(length)
    cut = list(blocks.split(rechunk([x], chunk), block, block // 4))
    assert max(len(piece.samples) for piece in cut) <= block
    np.testing.assert_allclose(np.concatenate(list(blocks.join(cut))), x, atol=1e-12)


@given(st.integers(1, 100_000), st.sampled_from([4000, 8000, 16_000, 22_050, 44_100, 192_000]))
def test_a_flat_mask_gives_the_signal_back_without_delay(half_length, rate):
    x = np.repeat(np.random.default_rng(0).standard_normal(half_length), 2) * np.tile([1, -1], half_length)
    y = np.concatenate(list(filter_waveform(rechunk([x], 7001), rate, HALVE)))
    np.testing.assert_allclose(y, 0.5 * x, atol=1e-6)


@pytest.mark.parametrize("second_channel_dies", [False, True])
def test_reading_stays_a_bounded_way_ahead_of_writing(second_channel_dies):
    rng, seconds_read = np.random.default_rng(0), 0

    def chunks():
        nonlocal seconds_read
        for seconds_read in range(1, 300):
            yield rng.standard_normal((2, 4000)) * [[1], [not second_channel_dies or seconds_read < 2]]

    written = 0
    for chunk in filter_channels(chunks(), 2, 4000, HALVE):
        written += chunk.shape[1] / 4000
        assert seconds_read - written < 45
    assert written == pytest.approx(299)
