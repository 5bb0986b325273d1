"""The tests of arrays whose result depends on EM, again with it."""

import numpy as np
import pytest

from keras_rvae import RVAEEnhancer
from tests.pipeline.test_arrays import (  # noqa: F401
    test_a_long_recording_follows_a_changing_noise_without_seams,
    test_a_narrow_band_stored_at_a_high_rate_is_enhanced,
    test_a_recording_is_the_same_alone_or_in_a_list,
    test_an_offset_or_clipping_does_little_harm,
    test_an_stft_is_enhanced_at_its_own_scale_either_way_round,
    test_any_rate_is_enhanced_about_as_well,
    test_channels_are_enhanced_apart_either_way_round,
    test_clean_speech_passes_and_noise_alone_is_turned_down,
    test_digital_silence_stays_silent_and_does_no_harm,
    test_the_band_above_8_khz_is_kept_with_the_speech_and_dropped_with_the_noise,
    test_the_level_does_not_matter,
)


@pytest.fixture
def enhancer(with_em):
    return with_em


@pytest.fixture(scope="module")
def enhanced(noisy):
    return RVAEEnhancer(weights="librispeech").transform(noisy)


def test_the_mask_is_raised_to_its_exponent(enhancer, noisy):
    enhancer.set_params(guide=False)  # whose own mask is mixed in afterwards
    plain, softer = (enhancer.set_params(mask_exponent=exponent).separate(noisy).mask for exponent in (1, 0.5))
    np.testing.assert_allclose(softer, np.sqrt(plain), atol=1e-6)


@pytest.mark.parametrize("guide", [True, False])
@pytest.mark.parametrize("values", [(0, 1e-300), (-1e300, 1e300, 1), (0.5, 0.5 + 1e-15)])
def test_extreme_values_give_numbers(enhancer, guide, values):
    assert np.isfinite(enhancer.set_params(guide=guide).transform(np.random.default_rng(0).choice(values, 9000))).all()


def test_worker_processes_run_em_too(enhancer, noisy, enhanced):
    np.testing.assert_allclose(enhancer.set_params(n_jobs=2).transform([noisy[:999], noisy])[1], enhanced, atol=1e-4)
