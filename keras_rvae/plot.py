"""Pictures of an enhancement and of a training. Each function returns its figure, and saves it if given a path."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from keras_rvae.media.inputs import as_signal
from keras_rvae.media.stream import StrPath
from keras_rvae.pipeline.inference import Inference
from keras_rvae.pipeline.separation import Separation
from keras_rvae.signal.stft import HOP, RATE, analyze, hop_at
from keras_rvae.support.atomic import atomic_path

__all__ = ["history", "inference", "objective", "spectrograms"]

_RANGE_DB = 70
_MOST_COLUMNS = 2000


def spectrograms(parts: Separation, path: StrPath | None = None, *, channel: int = 0) -> Figure:
    """The noisy input, the speech and the noise on one dB scale, above the objective per iteration."""
    speech, noise = (_spectra(part, parts.sample_rate, channel) for part in (parts.speech, parts.noise))
    rate = RATE if np.iscomplexobj(parts.speech) else parts.sample_rate
    extent = (0.0, max(len(speech) - 1, 1) * hop_at(rate) / rate, 0.0, rate / 2000)
    powers = {"Noisy": _power(speech + noise), "Speech": _power(speech), "Noise": _power(noise)}
    top = powers["Noisy"].max() or 1.0
    figure = Figure(figsize=(9, 8), layout="constrained")
    *panels, last = figure.subplots(4, 1, height_ratios=(3, 3, 3, 2))
    for axes, (title, power) in zip(panels, powers.items(), strict=True):
        decibels = _decibels(power.T / top)
        image = axes.imshow(
            decibels, origin="lower", aspect="auto", extent=extent, vmin=-_RANGE_DB, vmax=0, cmap="magma"
        )
        axes.set(title=title, ylabel="Frequency (kHz)")
    panels[-1].set_xlabel("Time (s)")
    figure.colorbar(image, ax=panels, label="Power (dB, 0 at the noisy peak)", aspect=40, pad=0.01)
    _draw_objective(last, parts.objective)
    return _saved(figure, path)


def objective(parts: Separation, path: StrPath | None = None) -> Figure:
    """The negative free energy after each EM iteration that ran."""
    figure = Figure(figsize=(6, 3.5), layout="constrained")
    _draw_objective(figure.subplots(), parts.objective)
    return _saved(figure, path)


def inference(fit: Inference, path: StrPath | None = None) -> Figure:
    """The recording, g v_s and the noise's variance on one dB scale; the NMF's patterns and activations; and z."""
    seconds, top = (0.0, len(fit.z) * HOP / RATE), fit.power.max()
    figure = Figure(figsize=(10, 11), layout="constrained")
    rows: Any = [["power", "."], ["speech", "."], ["noise", "."], *[["H", "W"]] * (fit.W is not None), ["z", "."]]
    panels = figure.subplot_mosaic(rows, width_ratios=(4, 1))

    def draw(name: str, title: str, values: np.ndarray, extent: Any, **style: Any) -> Any:
        panels[name].set_title(title)
        return panels[name].imshow(
            values, origin="lower", aspect="auto", extent=extent, interpolation="nearest", **style
        )

    def key(image: Any, name: str, label: str) -> None:
        figure.colorbar(image, panels[name].inset_axes((1.02, 0, 0.02, 1)), label=label).ax.set_in_layout(False)

    variances = {
        "power": ("The recording, $|x|^2$", fit.power),
        "speech": ("The speech's variance, $g\\,v_s$", fit.gain * fit.speech_variance),
        "noise": ("The noise's variance", fit.noise_variance),
    }
    for name, (title, variance) in variances.items():
        image = draw(name, title, _decibels(variance / top), (*seconds, 0, 8), vmin=-_RANGE_DB, vmax=0, cmap="magma")
        panels[name].set_ylabel("Frequency (kHz)")
        key(image, name, "dB")
    if fit.W is not None and fit.H is not None:
        # Only their product has a scale. Each pattern gets a sum of 1, so that H is its power.
        patterns, sums = (0.5, len(fit.H) + 0.5), fit.W.sum(axis=0)
        for name, values, span in (("H", fit.H * sums[:, None], seconds), ("W", (fit.W / sums).T, (0, 8))):
            title, depth = ("Activations H, over 30 dB", 30) if name == "H" else ("Patterns W, over 50 dB", 50)
            draw(name, title, _decibels(values / values.max()), (*span, *patterns), vmin=-depth, vmax=0)
            panels[name].yaxis.set_major_locator(MaxNLocator(integer=True))
        panels["H"].set_ylabel("Pattern")
        panels["W"].set_xlabel("Frequency (kHz)")
    most = np.quantile(np.abs(fit.z), 0.995)
    image = draw("z", "z", fit.z.T, (*seconds, 0.5, fit.z.shape[1] + 0.5), vmin=-most, vmax=most, cmap="RdBu_r")
    panels["z"].set(xlabel="Time (s)", ylabel="Dimension")
    key(image, "z", "")
    return _saved(figure, path)


def history(enhancer: Any, path: StrPath | None = None) -> Figure:
    """The training curves of a fitted `RVAEEnhancer`, or of its `history_`."""
    curves = enhancer if isinstance(enhancer, Mapping) else getattr(enhancer, "history_", None)
    if not curves:
        raise ValueError("there is no training history to draw: call fit first")
    prior = {"loss": "Loss", "fit": "Itakura-Saito term", "kl": "KL term"}
    panels = [(name, f"val_{name}", title, "nats per frame") for name, title in prior.items()]
    panels += [(f"guide_{name}", f"guide_val_{name}", f"The guide's {name}", "dB") for name in ("loss", "gain")]
    panels = [panel for panel in panels if panel[0] in curves] or panels[:3]
    figure = Figure(figsize=(3.3 * len(panels), 3.2), layout="constrained")
    for axes, (training, validation, title, unit) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
    ):
        _draw_curve(axes, curves.get(training, []), "training")
        _draw_curve(axes, curves.get(validation, []), "validation")
        axes.set(title=title, xlabel="Epoch", ylabel=unit)
    figure.axes[0].legend()
    return _saved(figure, path)


def _spectra(audio: np.ndarray, rate: int, channel: int) -> np.ndarray:
    signal = as_signal(audio, rate)
    row = signal.as_float()[channel]
    return row.T if signal.is_stft else analyze(row, hop_at(rate))


def _decibels(ratio: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(ratio, 1e-12))


def _power(spectra: np.ndarray) -> np.ndarray:
    """Averaged over neighbouring frames where there are more than a picture can show."""
    starts = np.arange(0, len(spectra), -(-len(spectra) // _MOST_COLUMNS))
    return np.add.reduceat(np.abs(spectra) ** 2, starts) / np.diff(starts, append=len(spectra))[:, None]


def _draw_objective(axes: Axes, values: np.ndarray) -> None:
    _draw_curve(axes, list(values), None)
    if not len(values):
        axes.text(0.5, 0.5, "No EM ran", ha="center", va="center", transform=axes.transAxes)
    axes.set(title="Negative free energy", xlabel="EM iteration", ylabel="nats per frame")


def _draw_curve(axes: Axes, values: Sequence[float], label: str | None) -> None:
    axes.plot(range(1, len(values) + 1), values, marker="." if len(values) <= 30 else None, label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(visible=True, alpha=0.3)


def _saved(figure: Figure, path: StrPath | None) -> Figure:
    if path is not None:
        with atomic_path(path) as partial:
            figure.savefig(partial, format=Path(path).suffix[1:] or "png", dpi=100)
    return figure
