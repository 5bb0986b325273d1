"""Scores of an estimate against its clean reference, which always comes first.

Each takes waveforms in any layout that `RVAEEnhancer.transform` does, or paths, and averages over
channels. A score that cannot be computed is NaN, with a warning. PESQ and ESTOI need the extra `eval`.
"""

import math
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import soxr

from keras_rvae.media.inputs import as_items, as_signal, is_file, is_record, naming_the_item
from keras_rvae.signal.stft import HOP, RATE, analyze, hop_at, synthesize
from keras_rvae.support.extras import require

__all__ = ["estoi", "median_ci", "oracle_wiener", "pesq_nb", "pesq_raw", "pesq_wb", "scores", "si_sdr"]

_RESOLUTION = 1e-15  # This bounds SI-SDR at 150 dB either way.
# The reference code of PESQ overruns its memory past 50 utterances, which 20 s cannot hold.
_PESQ_SECONDS = 20
_ESTOI_SECONDS = 120
_DRAWING = threading.Lock()

_Score = Callable[[np.ndarray, np.ndarray], float]


def si_sdr(clean: Any, estimate: Any) -> float:
    """The scale-invariant signal-to-distortion ratio in dB (Le Roux et al., 2019)."""
    references, estimates, _ = _paired(clean, estimate, RATE)
    return _mean("SI-SDR", _si_sdr, zip(references, estimates, strict=True))


def pesq_wb(clean: Any, estimate: Any, sample_rate: int = RATE) -> float:
    """Wide-band PESQ (ITU-T P.862.2), from 1.04 to 4.64."""
    return _mean("PESQ", _pesq("wb"), _segments(clean, estimate, sample_rate, _PESQ_SECONDS))


def pesq_nb(clean: Any, estimate: Any, sample_rate: int = RATE) -> float:
    """Narrow-band PESQ, mapped to a listening-quality scale (ITU-T P.862.1), from 1.02 to 4.55."""
    return _mean("PESQ", _pesq("nb"), _segments(clean, estimate, sample_rate, _PESQ_SECONDS))


def pesq_raw(clean: Any, estimate: Any, sample_rate: int = RATE) -> float:
    """The raw narrow-band score (ITU-T P.862) that the paper reports, from -0.5 to 4.5."""
    return _unmapped(pesq_nb(clean, estimate, sample_rate))


def estoi(clean: Any, estimate: Any, sample_rate: int = RATE) -> float:
    """Extended short-time objective intelligibility (Jensen and Taal, 2016), up to 1."""
    return _mean("ESTOI", _estoi, _segments(clean, estimate, sample_rate, _ESTOI_SECONDS))


def scores(clean: Any, estimate: Any, sample_rate: int = RATE) -> dict[str, float]:
    """All five scores, under the names of their functions."""
    narrow = pesq_nb(clean, estimate, sample_rate)
    return {
        "si_sdr": si_sdr(clean, estimate),
        "pesq_wb": pesq_wb(clean, estimate, sample_rate),
        "pesq_nb": narrow,
        "pesq_raw": _unmapped(narrow),
        "estoi": estoi(clean, estimate, sample_rate),
    }


def median_ci(values: Iterable[float]) -> tuple[float, float]:
    """The median and the half-width of its 95% interval, 1.57 IQR / sqrt(n). NaN values stay out."""
    if not (known := [value for value in values if not math.isnan(value)]):
        return math.nan, math.nan
    lower, median, upper = np.percentile(known, (25, 50, 75))
    return float(median), float(1.57 * (upper - lower) / math.sqrt(len(known)))


def oracle_wiener(clean: Any, noisy: Any, sample_rate: int = RATE) -> np.ndarray:
    """`noisy` through the Wiener filter made from the true powers of the speech and of the noise."""
    references, mixtures, rate = _paired(clean, noisy, sample_rate)
    speech, mixture = analyze(references, hop_at(rate)), analyze(mixtures, hop_at(rate))
    total = np.abs(speech) ** 2 + np.abs(mixture - speech) ** 2
    mask = np.divide(np.abs(speech) ** 2, total, out=np.zeros_like(total), where=total > 0)
    signal = as_signal(noisy, sample_rate)
    if signal.is_stft:
        raise ValueError("oracle_wiener takes waveforms, not STFTs")
    return signal.like_input(synthesize(mask * mixture, mixtures.shape[1]))


def mean_si_sdr(X: Any, y: Any, transform: Callable[[list[Any]], list[Any]], weights: Any = None) -> float:
    """The mean SI-SDR of what `transform` makes of the recordings `X`, against the clean `y`."""
    noisy, clean, values = as_items(X)[0], as_items(y)[0], []
    if len(noisy) != len(clean):
        raise ValueError(f"got {len(noisy)} noisy recordings but {len(clean)} clean ones")
    for index, pair in enumerate(zip(clean, transform(noisy), strict=True)):
        with naming_the_item(index):
            values.append(si_sdr(*pair))
    known = ~np.isnan(values)
    if weights is None or not known.any():
        return mean_of_known(values)
    return float(np.average(np.compress(known, values), weights=np.compress(known, weights)))


def mean_of_known(values: Iterable[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return sum(known) / len(known) if known else math.nan


class _Unscorable(Exception):
    pass


def _paired(clean: Any, estimate: Any, rate: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Both as float64 (channels, samples), and their rate."""
    signals = [as_signal(item, rate) for item in (clean, estimate)]
    rates = {
        signal.rate
        for signal, item in zip(signals, (clean, estimate), strict=True)
        if (is_file(item) or is_record(item))
    }
    if len(rates) > 1:
        raise ValueError(f"the sample rates differ: {signals[0].rate} Hz and {signals[1].rate} Hz")
    rows = [signal.as_float() for signal in signals]
    references, estimates = (
        synthesize(array.swapaxes(1, 2), HOP * (array.shape[2] - 1)) if array.ndim == 3 else array for array in rows
    )
    if references.shape != estimates.shape:
        raise ValueError(f"the (channels, samples) differ: {references.shape} clean, {estimates.shape} to score")
    return references, estimates, rates.pop() if rates else signals[0].rate


def _segments(clean: Any, estimate: Any, rate: int, seconds: int) -> Iterable[np.ndarray]:
    """Each channel at 16 kHz, in equal [clean, estimate] segments of at most `seconds`."""
    references, estimates, rate = _paired(clean, estimate, rate)
    for pair in zip(references, estimates, strict=True):
        both = np.stack([row if rate == RATE else soxr.resample(row, rate, RATE) for row in pair])
        yield from np.array_split(both, max(1, math.ceil(both.shape[1] / (seconds * RATE))), axis=1)


def _mean(name: str, score: _Score, pairs: Iterable[Iterable[np.ndarray]]) -> float:
    values, reason = [], "the reference is silent"
    for reference, estimate in pairs:
        if reference.any():
            try:
                values.append(score(_unit_peak(reference), _unit_peak(estimate)))
            except _Unscorable as error:
                reason = str(error)
    if not values:
        warnings.warn(f"{name} is NaN: {reason}", stacklevel=3)
    return mean_of_known(values)


def _unit_peak(samples: np.ndarray) -> np.ndarray:
    """No score depends on the level, but their fixed thresholds do at extreme ones."""
    peak = np.abs(samples).max()
    return samples if peak == 0 or 1e-3 < peak < 10 else samples / peak


def _si_sdr(clean: np.ndarray, estimate: np.ndarray) -> float:
    if not estimate.any():
        return 10 * math.log10(_RESOLUTION)
    target = clean * (clean @ estimate) / (clean @ clean)
    least = _RESOLUTION * (estimate @ estimate)
    return 10 * math.log10(max(target @ target, least) / max(np.sum((estimate - target) ** 2), least))


def _pesq(mode: str) -> _Score:
    pesq = require("pesq", "eval")

    def score(clean: np.ndarray, estimate: np.ndarray) -> float:
        if not estimate.any():
            raise _Unscorable("the estimate is silent")
        try:
            return float(pesq.pesq(RATE, clean, estimate, mode))
        except (pesq.PesqError, ValueError) as error:
            raise _Unscorable("the reference is too short, or holds no speech") from error

    return score


def _unmapped(narrow_band: float) -> float:
    return (4.6607 - math.log(4 / (narrow_band - 0.999) - 1)) / 1.4945


@contextmanager
def _own_random_state() -> Iterator[None]:
    """pystoi dithers with NumPy's global generator, which is the user's."""
    with _DRAWING:
        state = np.random.get_state()  # noqa: NPY002
        np.random.seed(0)  # noqa: NPY002
        try:
            yield
        finally:
            np.random.set_state(state)  # noqa: NPY002


def _estoi(clean: np.ndarray, estimate: np.ndarray) -> float:
    stoi = require("pystoi", "eval").stoi
    with warnings.catch_warnings(), _own_random_state():
        warnings.filterwarnings("error", "Not enough STFT frames")  # pystoi would go on, and return 1e-5.
        try:
            return float(stoi(clean, estimate, RATE, extended=True))
        except (RuntimeWarning, ValueError, IndexError) as error:
            raise _Unscorable("the reference is too short, or holds too little speech") from error
