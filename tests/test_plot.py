import numpy as np
import pytest

from keras_rvae import plot, stft


@pytest.mark.parametrize("as_stft", [False, True])
def test_spectrograms_share_one_scale_in_seconds_and_khz(with_em, noisy, tmp_path, as_stft):
    parts = with_em.separate(stft(noisy) if as_stft else noisy)
    figure = plot.spectrograms(parts, tmp_path / "a.png")
    images = [axes.images[0] for axes in figure.axes[:3]]
    assert {image.get_clim() for image in images} == {(-70, 0)}
    assert images[0].get_extent() == pytest.approx([0, len(noisy) / 16_000, 0, 8], abs=0.02)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert len(parts.objective) == 10
    np.testing.assert_array_equal(plot.objective(parts).axes[0].lines[0].get_ydata(), parts.objective)


def test_history_draws_both_losses(trained):
    curves = [list(line.get_ydata()) for line in plot.history(trained).axes[0].lines]
    assert curves == [trained.history_["loss"], trained.history_["val_loss"]]
