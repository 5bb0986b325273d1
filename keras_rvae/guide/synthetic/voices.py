"""Singing, held vowels, laughter, cries and whispers, made from read speech.

A guide that has heard only reading takes every held, high or breathy voice for noise.
"""

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal
import soxr

from keras_rvae.guide.synthetic.shaping import (
    LENGTH,
    TIME,
    Rng,
    Speech,
    between,
    convolved,
    room,
    tone,
    uneven_cycles,
    unit,
    wander,
    white,
)
from keras_rvae.signal.stft import RATE, analyze, power_of, synthesize

_HOP = 128
_FRAMES = LENGTH // _HOP + 1
_OVERSAMPLING = 3  # Pitch pulses that fell on whole samples would jitter.
_HERTZ = np.linspace(0, RATE / 2, 2 * _HOP + 1, dtype=np.float32)


def generated_voice(rng: Rng, speech: Speech) -> np.ndarray:
    """A clip with a power of 1."""
    shares = np.array(list(_SHARES.values()))
    kind = list(_SHARES)[rng.choice(len(shares), p=shares / shares.sum())]
    n_people = rng.integers(2, 5) if rng.random() < (0.35 if kind is _laughed else 0.05) else 1
    people = [unit(kind(rng, unit(speech(LENGTH)) + 1e-4 * white(rng))) for _ in range(n_people)]
    voice = rng.lognormal(0, 0.3, n_people) @ people
    return unit(convolved(voice, room(rng, 0.6)) if rng.random() < 0.25 else voice)


def _held(rng: Rng, speech: np.ndarray) -> np.ndarray:
    """A few real pitch periods of one vowel, repeated by pitch-synchronous overlap-add."""
    middle, period = _steadiest(rng, speech)
    period, n_grains = _OVERSAMPLING * period, int(rng.integers(1, 5))
    vowel = soxr.resample(np.pad(speech, 1024)[middle : middle + 2048], 1, _OVERSAMPLING)
    mark, grains = len(vowel) // 2 - n_grains * period // 2, []
    reach = period // 2
    for _ in range(n_grains):
        mark += int(np.argmax(vowel[mark - reach : mark + reach])) - reach
        grains.append(vowel[mark - period : mark + period] * np.hanning(2 * period))
        mark, reach = mark + period, period // 10
    own = _OVERSAMPLING * RATE / period
    pitch = _steady_pitch(rng, own * between(rng, 0.85, 1.15 if rng.random() < 0.6 else 1.8))
    turns = np.cumsum(pitch, dtype=float) / RATE
    pulses = np.interp(np.arange(int(turns[-1])), turns, np.arange(LENGTH))
    places = np.clip((wander(rng, between(rng, 1, 12))[pulses.astype(int)] + 1.5) / 3, 0, 1) * (n_grains - 1)
    blends = np.maximum(1 - np.abs(places[:, None] - np.arange(n_grains)), 0) @ grains
    fine = np.zeros(_OVERSAMPLING * LENGTH + 2 * period)
    for start, grain in zip((_OVERSAMPLING * pulses).astype(int), blends, strict=True):
        fine[start : start + 2 * period] += grain * rng.lognormal(0, 0.02)
    voice = soxr.resample(fine[period:-period], _OVERSAMPLING, 1)
    breath = unit(convolved(white(rng), np.diff(soxr.resample(grains[0], _OVERSAMPLING, 1))))
    return (unit(voice) + between(rng, 0.003, 0.15) * breath) * np.exp(0.2 * rng.random() * wander(rng, 1.5))


def _resonated(rng: Rng, speech: np.ndarray) -> np.ndarray:
    """One vowel from a model of the throat, which is steadier than any real one."""
    pitch = _steady_pitch(rng, between(rng, 80, 450))
    source = tone(rng, pitch, np.arange(1, 100) ** -rng.uniform(0.4, 1.6)) + between(rng, 0.001, 0.05) * white(rng)
    return _through_formants(rng, source, rng.uniform(270, 900)) * np.exp(0.15 * rng.random() * wander(rng, 2))


def _sung_high(rng: Rng, speech: np.ndarray) -> np.ndarray:
    """A soprano tunes her first formant to the note, so one or two harmonics have nearly all the power."""
    hertz = between(rng, 380, 1100)
    slides = 0.25 * rng.random() ** 2 * wander(rng, 0.8)
    pitch = _steady_pitch(rng, hertz) * (_melody(rng) if rng.random() < 0.3 else np.exp(slides + _vibrato(rng, 0.015)))
    source = tone(rng, pitch, np.arange(1, 20) ** -rng.uniform(1, 2.8)) + between(rng, 0.001, 0.05) * white(rng)
    first = hertz * rng.uniform(0.95, 1.4)
    note = _through_formants(rng, source, first, between(rng, 0.8, 3)) * np.exp(rng.random() * wander(rng, 1))
    return _dulled(rng, note, pitch.max()) if rng.random() < 0.5 else note


def _cried(rng: Rng, speech: np.ndarray) -> np.ndarray:
    """Shouts and screams: rough calls through an open mouth, each on a pitch that rises and falls."""
    calls = uneven_cycles(rng, between(rng, 0.4, 2), 0.3, 1)
    arch = np.maximum(np.sin(np.pi * np.minimum(1, calls % 1 / rng.uniform(0.65, 1))), 0) ** rng.uniform(0.15, 0.6)
    unsteady = between(rng, 0.005, 0.05) * wander(rng, 8) + between(rng, 0.002, 0.04) * wander(rng, 120)
    pitch = between(rng, 330, 1700) * np.exp(rng.uniform(0.1, 0.6) * (arch - 1) + unsteady)
    source = tone(rng, pitch, np.arange(1, 30) ** -rng.uniform(0, 1.6))
    source *= 1 + rng.random() ** 2 * wander(rng, between(rng, 60, 400))
    if rng.random() < 0.3:  # A scream's level flutters at 30 to 150 Hz (Arnal et al., 2015).
        source *= 1 + rng.uniform(0.1, 0.7) * np.sin(2 * np.pi * between(rng, 30, 150) * TIME + wander(rng, 5))
    if rng.random() < 0.3:  # The folds also swing at half the pitch.
        source *= 1 + np.clip(wander(rng, 3), 0, 0.7) * np.sin(np.pi * np.cumsum(pitch, dtype=float) / RATE)
    source += between(rng, 0.005, 0.6) * white(rng)
    cry = _through_formants(rng, source, rng.uniform(650, 1200), widening=between(rng, 0.7, 4)) * arch
    return _dulled(rng, cry, pitch.max()) if rng.random() < 0.4 else cry


def _excited(rng: Rng, speech: np.ndarray) -> np.ndarray:
    """The same words on a high and lively pitch."""
    pitch = between(rng, 220, 650) * np.exp(0.15 * wander(rng, 4) + 0.01 * wander(rng, 90))
    return _vocoded(rng, *_envelopes(rng, speech), pitch, between(rng, 0.01, 0.3))


def _sung(rng: Rng, speech: np.ndarray) -> np.ndarray:
    """The speech's vowels, drawn out on a melody."""
    envelopes, voicing = _envelopes(rng, speech)
    if rng.random() < 0.25:  # It is sung on one vowel.
        frames, swell = np.full(_FRAMES, _a_vowel(rng, envelopes, voicing)), np.exp(0.2 * wander(rng, 1.5))
    else:
        frames, swell = _lingering(rng, envelopes, voicing), np.exp(0.15 * wander(rng, 4))
    blur = rng.uniform(0.6, 3)
    envelopes, voicing = (scipy.ndimage.gaussian_filter1d(x[frames], blur, axis=0) for x in (envelopes, voicing))
    pitch = between(rng, 100, 750) * _melody(rng)
    return swell * _vocoded(rng, envelopes, voicing, pitch, between(rng, 0.005, 0.15))


def _laughed(rng: Rng, speech: np.ndarray) -> np.ndarray:
    """Breathy bursts of one vowel, on a falling pitch."""
    envelopes, voicing = _envelopes(rng, speech)
    cycles = uneven_cycles(rng, rng.uniform(3, 8), rng.uniform(0.1, 0.35), 3)
    burst = np.sin(np.pi * np.minimum(1, cycles % 1 / rng.uniform(0.4, 0.85))) ** 2
    bout = cycles / rng.integers(4, 12) % 1
    pitch = between(rng, 140, 800) * np.exp(rng.uniform(0, 0.25) * burst - 0.35 * bout + 0.04 * wander(rng, 50))
    pitch, burst = pitch * np.exp(0.2 * rng.random() * wander(rng, 5)), burst * np.exp(0.4 * wander(rng, 5))
    by_frame = np.r_[burst[::_HOP], 0]
    loudness = (by_frame + between(rng, 0.02, 0.3)) * np.exp(-1.2 * np.r_[bout[::_HOP], 0])
    vowel = envelopes[_a_vowel(rng, envelopes, voicing)]
    return _vocoded(rng, loudness[:, None] * vowel, np.minimum(1, 2 * by_frame), pitch, between(rng, 0.1, 0.7))


def _whispered(rng: Rng, speech: np.ndarray) -> np.ndarray:
    envelopes, _ = _envelopes(rng, speech)
    without_lows = (1 + (between(rng, 60, 1200) / (_HERTZ + 1)) ** 2) ** -rng.uniform(0.5, 1.2)
    evened = envelopes * envelopes.mean(axis=1, keepdims=True) ** -rng.uniform(0, 0.35)
    return synthesize(analyze(white(rng), _HOP) * evened * without_lows, LENGTH)


def _stretched(rng: Rng, speech: np.ndarray) -> np.ndarray:
    """The speaker's own sound, drawn out on the vowels, higher and with vibrato."""
    speed = between(rng, 0.9, 1.9) * np.exp(_vibrato(rng))
    return _replayed(speech, _lingering(rng, *_envelopes(rng, speech)), speed)


def _raised(rng: Rng, speech: np.ndarray) -> np.ndarray:
    """The speaker's own sound at about its own pace, as high as a small child's or higher."""
    speed = between(rng, 1.3, 2.6)
    return _replayed(speech, (np.arange(_FRAMES) / speed ** rng.uniform(0, 1)).astype(int), np.full(LENGTH, speed))


def _replayed(speech: np.ndarray, frames: np.ndarray, speed: np.ndarray) -> np.ndarray:
    """Those `frames` of it, joined by a phase vocoder and played at a `speed` for each sample."""
    spectra, frames = analyze(speech, _HOP), np.minimum(frames, _FRAMES - 2)
    turns = np.angle(spectra[1:] * spectra[:-1].conj())[frames]
    phase = np.cumsum(turns, axis=0) - turns + np.angle(spectra[frames[0]])
    # Each bin follows its nearest peak, or the bins of one harmonic would drift apart.
    magnitude, own = np.abs(spectra[frames]), np.angle(spectra[frames])
    near = np.lib.stride_tricks.sliding_window_view(np.pad(magnitude, [(0, 0), (2, 2)]), 5, axis=1)
    peaks = np.clip(np.arange(len(_HERTZ)) + near.argmax(axis=-1) - 2, 0, len(_HERTZ) - 1)
    locked = np.take_along_axis(phase - own, peaks, axis=1) + own
    fine = soxr.resample(synthesize(magnitude * np.exp(1j * locked), LENGTH), 1, 4)
    # It is read at twice the rate, so that what rises past 8 kHz is filtered out and not folded back.
    places = np.cumsum(np.repeat(2 * speed, 2))
    return soxr.resample(np.interp(places % len(fine), np.arange(len(fine)), fine), 2, 1)


def _steadiest(rng: Rng, speech: np.ndarray) -> tuple[int, int]:
    """The middle of a loud and periodic moment, and its period. Both are in samples."""
    power = power_of(analyze(speech))
    lags = scipy.fft.irfft(power)
    shortest, longest = RATE // 450, RATE // 70
    periodicity = lags[:, shortest:longest] / (lags[:, :1] + 0.1 * lags[:, 0].mean())
    frame = int(rng.choice(np.argsort(periodicity.max(axis=1))[-20:]))
    return frame * (power.shape[1] // 2), shortest + int(periodicity[frame].argmax())


def _through_formants(rng: Rng, source: np.ndarray, first: float, widening: float = 1.0) -> np.ndarray:
    second = rng.uniform(first + 300, 2500)
    higher = max(second + 300, rng.uniform(2300, 3100)) + np.arange(rng.integers(2, 6)) * rng.uniform(700, 1100)
    for _ in range(rng.integers(3)):  # The lips, and the formants above these, lift the highs.
        source = scipy.signal.lfilter([1, -rng.uniform(0.7, 0.98)], [1], source)
    for hertz in (first, second, *higher):
        radius = np.exp(-np.pi * widening * (50 + 0.05 * hertz) * rng.lognormal(0, 0.3) / RATE)
        source = scipy.signal.lfilter([1], [1, -2 * radius * np.cos(2 * np.pi * hertz / RATE), radius**2], source)
    return source


def _dulled(rng: Rng, voice: np.ndarray, hertz: float) -> np.ndarray:
    """A shriek, a soft high note or a cry from behind a door is nearly a pure tone."""
    return scipy.signal.sosfilt(scipy.signal.butter(rng.integers(1, 4), hertz, fs=RATE, output="sos"), voice)


def _steady_pitch(rng: Rng, hertz: float) -> np.ndarray:
    """A pitch in Hz for each sample. A voice drifts and trembles a little, and a machine does not."""
    drift = between(rng, 0.002, 0.06) * wander(rng, between(rng, 0.4, 2))
    tremor = between(rng, 0.002, 0.012) * wander(rng, between(rng, 8, 40))
    return hertz * np.exp(drift + tremor + _vibrato(rng) * (rng.random() < 0.25))


def _envelopes(rng: Rng, speech: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's magnitude without its harmonics, of a somewhat larger or smaller throat, and how voiced it is."""
    power = np.abs(analyze(speech, _HOP)) ** 2
    cepstrum = scipy.fft.irfft(np.log(scipy.ndimage.uniform_filter1d(power, 5, axis=1).clip(1e-8)))
    cepstrum[:, (kept := rng.integers(24, 44)) : -kept + 1] = 0
    bins = np.minimum(np.rint(np.arange(len(_HERTZ)) / rng.uniform(0.92, 1.25)), len(_HERTZ) - 1).astype(int)
    low_share = power[:, _HERTZ < 2000].sum(axis=1) / (power.sum(axis=1) + 1e-8)
    return np.exp(scipy.fft.rfft(cepstrum).real[:, bins] / 2), np.clip(3 * low_share - 1.5, 0, 1)


def _vowel_strength(envelopes: np.ndarray, voicing: np.ndarray) -> np.ndarray:
    strength = voicing * np.linalg.norm(envelopes, axis=1) + 1e-9
    return np.minimum(1, strength / np.quantile(strength, 0.85))


def _a_vowel(rng: Rng, envelopes: np.ndarray, voicing: np.ndarray) -> int:
    return int(rng.choice(np.flatnonzero(_vowel_strength(envelopes, voicing) >= 1)))


def _lingering(rng: Rng, envelopes: np.ndarray, voicing: np.ndarray) -> np.ndarray:
    """Frame numbers that pass through consonants and pauses at their own pace, and stay on the vowels."""
    stays = 1 + between(rng, 1.5, 14) * _vowel_strength(envelopes, voicing) ** 2
    return np.searchsorted(np.cumsum(stays), np.arange(_FRAMES)).clip(max=_FRAMES - 1)


def _melody(rng: Rng) -> np.ndarray:
    """A factor on the pitch for each sample, within a fifth of 1."""
    starts = np.cumsum(rng.uniform(0.4, 1.6, 40) * between(rng, 0.25, 4))
    semitones = np.cumsum(rng.choice([-5, -3, -2, -1, 0, 1, 2, 3, 5], 41)).clip(-7, 7)
    notes = semitones[np.searchsorted(starts, TIME)] * np.log(2) / 12
    glided = scipy.ndimage.uniform_filter1d(notes, int(between(rng, 0.03, 0.2) * RATE))
    unsteady = between(rng, 1e-4, 0.012) * (wander(rng, 5) + 0.5 * wander(rng, 90))
    return np.exp(glided + _vibrato(rng) + unsteady)


def _vibrato(rng: Rng, least_depth: float = 0.002) -> np.ndarray:
    depth = between(rng, least_depth, 0.07) * (rng.random() < 0.7) * np.exp(0.3 * rng.random() * wander(rng, 1))
    return depth * np.sin(2 * np.pi * np.cumsum(rng.uniform(4, 7.5) + 0.3 * wander(rng, 2), dtype=float) / RATE)


def _vocoded(rng: Rng, envelopes: np.ndarray, voicing: np.ndarray, pitch: np.ndarray, breath: float) -> np.ndarray:
    buzz, hiss = (analyze(source, _HOP) for source in (tone(rng, pitch, np.ones(120)), white(rng)))
    airy = np.minimum(1, breath * (0.5 + _HERTZ / 2000))
    voiced = voicing[:, None] * (1 - airy)
    tilt = (1 + _HERTZ / 500) ** rng.uniform(-0.8, 0.6)
    return synthesize(((voiced * buzz * tilt + (1 - voiced) * hiss) * envelopes).astype(np.complex64), LENGTH)


_SHARES = {
    _sung: 2.0,
    _sung_high: 4.2,  # Beeps and whistles are much like it.
    _stretched: 1.2,
    _held: 2.5,
    _resonated: 1.0,
    _laughed: 1.6,
    _cried: 3.6,  # Calls and sirens are much like it, and far commoner in the noise.
    _excited: 0.6,
    _raised: 1.4,
    _whispered: 1.8,
}
