"""What happens to speech and noise on their way into a recording. Spectra are (..., frames, 513 or 1537)."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from keras_rvae.guide.features import N_WIDE_BINS
from keras_rvae.guide.synthetic.noises import mains_hum
from keras_rvae.guide.synthetic.shaping import Rng, between, colour, low_passed, white
from keras_rvae.signal.smoothing import moving_max
from keras_rvae.signal.stft import HOP, N_BINS, RATE, WINDOW_LENGTH, analyze, frame_spectra, power_of, synthesize

# The chance of each in a sequence.
_TELEPHONE = 0.1
_RESAMPLED = 0.35
_MAINS_HUM, _HUM_UNDER_A_SONG, _WHISTLE = 0.08, 0.35, 0.03
_HISS, _WHINE, _IMAGE = 0.35, 0.2, 0.12  # These apply only to sequences with the full band.
_GAIN_STEP, _NOISE_STEP, _VOICE_STEP, _MUTE, _BURST = 0.06, 0.05, 0.06, 0.04, 0.07
_CLIPPED, _GATED, _CODED = 0.03, 0.03, 0.04
_INFRASOUND = 0.15
_BREATH = 0.4  # This much of the infrasound comes and goes with the voice, as breath on the microphone does.

_HERTZ = np.maximum(1, np.arange(N_WIDE_BINS, dtype=np.float32) * RATE / WINDOW_LENGTH)
_HEARD = (1 + (120 / _HERTZ) ** 4 + (_HERTZ / 4000) ** 4) ** -0.5
_NOTCH_HERTZ = 2.0  # A notch reaches this far to either side.


@dataclass
class Scene:
    speech: np.ndarray  # (2, frames, bins): with its late reverberation, and without
    noise: np.ndarray
    gain: np.ndarray  # (frames, 1). Only the features see it, so that a soft passage counts in the loss as a loud one


def power(spectra: np.ndarray) -> float:
    """The mean under 8 kHz."""
    low = spectra[..., :N_BINS]
    return float(np.vdot(low, low).real) / low.size + 1e-12


def without_mains(speech: np.ndarray, rate: int) -> np.ndarray:
    """Or the corpus's own hum would be learned as a voice. The notches are narrow, so that plosives stay."""
    size = scipy.fft.next_fast_len(len(speech), real=True)
    spectrum, hertz = scipy.fft.rfft(speech, size), np.arange(100 * size // rate) * rate / size
    for mains in (50, 60):
        spectrum[: len(hertz)] *= 1 - np.exp(-(((hertz - mains) / _NOTCH_HERTZ) ** 2))
    return scipy.fft.irfft(spectrum, size)[: len(speech)]


def microphone(rng: Rng, n_bins: int) -> np.ndarray:
    """A gain for speech."""
    gain = colour(rng, N_BINS, rng.uniform(0, 4.5), rng.normal(0.2, 0.8), 8)
    return gain if n_bins == N_BINS else np.r_[gain, gain[-1] * _top_colour(rng, 4, rng.normal(0, 6))]


def with_an_image(rng: Rng, speech: np.ndarray) -> np.ndarray:
    """A poor resampler or a codec repeats the voice above 8 kHz. What follows the voice so closely is no noise."""
    if speech.shape[-1] == N_BINS or rng.random() > _IMAGE:
        return speech
    distances = np.abs(np.arange(N_BINS, N_WIDE_BINS) - rng.integers(N_BINS * 5 // 4, N_WIDE_BINS))
    speech[..., N_BINS:] *= between(rng, 0.001, 1)
    speech[..., N_BINS:] += speech[..., np.minimum(distances, N_BINS)] * (distances < N_BINS) * between(rng, 0.005, 0.2)
    return speech


def recoloured(rng: Rng, noise: np.ndarray, n_bins: int) -> np.ndarray:
    """Noise that lacks the band above 8 kHz gets its top octave again there, so that a click stays a click."""
    gain = colour(rng, N_BINS, rng.uniform(0, 6), rng.normal(0, 1), 8)
    if n_bins == N_BINS:
        return noise * gain
    tilt_db = rng.normal(0, 5)
    if noise.shape[1] == N_BINS:
        octave, tilt_db = noise[:, N_BINS // 2 + 1 :], rng.uniform(-25, 3)
        noise = np.concatenate([noise, octave[:, ::-1], octave, octave[:, ::-1], octave], axis=1)
    return noise * np.r_[gain, gain[-1] * _top_colour(rng, 6, tilt_db)]


def with_electrical_noise(rng: Rng, noise: np.ndarray, *, under_a_song: bool) -> np.ndarray:
    """A held note is much like a hum, so it must often be heard over one."""
    n_frames, n_bins = noise.shape
    if rng.random() < (_HUM_UNDER_A_SONG if under_a_song else _MAINS_HUM):
        hum = frame_spectra(mains_hum(rng, (n_frames + 3) * HOP))
        noise *= between(rng, 0.003, 1)
        noise[:, :N_BINS] += hum / power(hum) ** 0.5
    if rng.random() < _WHISTLE:
        time = np.arange((n_frames + 3) * HOP) / RATE
        turns = between(rng, 400, 7500) * time * (1 + rng.normal(0, 0.002) * time)
        whistle = frame_spectra(np.sin(2 * np.pi * turns).astype(np.float32))
        noise *= between(rng, 0.01, 3)
        noise[:, :N_BINS] += whistle / power(whistle) ** 0.5
    if n_bins > N_BINS and rng.random() < _HISS:
        lowest = rng.choice([1, between(rng, 3000, 14_000)])
        hiss = _white(rng, noise.shape) * (1 + np.minimum(lowest / _HERTZ, 2) ** 16) ** -1
        hiss[:, N_BINS:] *= _top_colour(rng, 3, rng.normal(-2, 4))
        noise = noise * between(rng, 0.03, 2) + hiss
    if n_bins > N_BINS and rng.random() < _WHINE:
        tone = np.sin(2 * np.pi * rng.uniform(8000, 21_000) / (3 * RATE) * np.arange((n_frames + 3) * 3 * HOP))
        noise = noise + frame_spectra(tone.astype(np.float32), 3 * HOP) * between(rng, 1e-3, 0.3) * power(noise) ** 0.5
    return noise


def band_limited(rng: Rng, scene: Scene) -> None:
    """Cut the band as a telephone or a radio does, or at the edge that a resampler or a codec leaves."""
    hertz = _HERTZ[: scene.noise.shape[1]]
    if len(hertz) == N_BINS and rng.random() < _TELEPHONE:
        steepness, top = rng.choice([4, 8, 16, 60]), rng.choice([3000, 3400, 3800, between(rng, 2000, 7500)])
        lows = (1 + np.minimum(between(rng, 100, 450) / hertz, 50) ** min(steepness, 16)) ** -0.5
        gain = ((1 + np.minimum(hertz / top, 3) ** steepness) ** -0.5 * (lows if rng.random() < 0.6 else 1)).astype(
            "f4"
        )
        scene.speech *= gain / np.float32(max(power(scene.speech[0] * gain) / power(scene.speech[0]), 0.01) ** 0.5)
        scene.noise *= gain if rng.random() < 0.8 else 1
    elif rng.random() < _RESAMPLED:
        edge = rng.uniform(6800, 7900) if len(hertz) == N_BINS else rng.uniform(9000, 22_000)
        gain = np.exp(-(np.clip((hertz - edge) / between(rng, 30, 300), 0, 4) ** 2))
        scene.speech *= gain
        scene.noise *= gain


def at_snr(rng: Rng, scene: Scene, snr_db: float) -> None:
    """Noise that lies beside the voice's band is easy, and may be louder for the same ratio."""
    whole = float(np.vdot(scene.noise, scene.noise).real) / len(scene.noise) / N_BINS + 1e-12
    heard = power(scene.noise * _HEARD[: scene.noise.shape[1]]) / 0.8 if rng.random() < 0.6 and snr_db < 25 else whole
    scene.noise *= np.float32(10 ** (-snr_db / 20) / np.sqrt(max(heard, 0.1 * whole)))


def with_infrasound(rng: Rng, scene: Scene) -> None:
    """Draughts and traffic can be stronger than the voice in a recording that sounds clean.

    Some of the corpus's speech has a little of it, from which the guide would learn to keep any amount.
    """
    if rng.random() < _INFRASOUND:
        corner, order = between(rng, 1, 30), rng.uniform(1.4, 4)
        spectra = frame_spectra(low_passed(white(rng, (len(scene.noise) + 3) * HOP), corner, order))
        if rng.random() < _BREATH:
            loudness = power_of(scene.speech[0]).mean(axis=1)
            spectra *= np.sqrt(moving_max(loudness, int(rng.integers(2, 16))) + 1e-3)[:, None]
        scene.noise[:, :N_BINS] += spectra * np.float32(10 ** (rng.uniform(-14, 10) / 20) / power(spectra) ** 0.5)


def with_a_step(rng: Rng, scene: Scene) -> None:
    """For a stretch, someone turns the gain, the noise changes or bursts in, a soft voice speaks, or it is muted."""
    n_frames, chances = len(scene.noise), [_GAIN_STEP, _NOISE_STEP, _VOICE_STEP, _MUTE, _BURST]
    start = int(rng.integers(-n_frames // 2, n_frames - 8))
    end = max(start, 0) + rng.integers(8, n_frames)
    # The window takes four frames to pass over an edge.
    inside = np.clip(np.minimum(np.arange(n_frames) - start, end - np.arange(n_frames)) / 4 + 0.5, 0, 1)[:, None]

    def stepped(decibels: float) -> np.ndarray:
        return np.sqrt(1 - inside + inside * 10 ** (decibels / 10)).astype(np.float32)

    kind = rng.choice(6, p=[*chances, 1 - sum(chances)])
    if kind == 0:
        scene.gain = stepped(rng.uniform(-35, 35))
    elif kind == 1:
        scene.noise *= stepped(rng.uniform(-25, 6))
    elif kind == 2:
        scene.gain = stepped(softer_db := rng.uniform(-28, -8))
        scene.noise *= 10 ** (softer_db / 20) / scene.gain
    elif kind == 3:
        scene.gain = stepped(rng.uniform(-85, -45))
        scene.speech *= stepped(-np.inf)
        # If words always came back with the noise, a causal guide would take that noise for a whisper.
        if rng.random() < 0.7:
            scene.speech[:, max(start, 0) : end + rng.integers(20, 100)] = 0
        scene.noise = scene.noise * stepped(-np.inf) + (inside == 1) * _white(rng, scene.noise.shape) * 0.1
    elif kind == 4:
        scene.noise *= stepped(louder_db := rng.uniform(15, 50)) * np.float32(
            10 ** ((rng.uniform(-3, 14) - louder_db) / 20) / power(scene.noise) ** 0.5
        )


def processed(rng: Rng, scene: Scene) -> None:
    """Overload, gate or code the recording. The voice is to stay, however odd it then looks."""
    mixture = scene.speech[0] + scene.noise
    n_frames, n_bins = mixture.shape
    kind = rng.choice(4, p=[_CLIPPED, _GATED, _CODED, 1 - _CLIPPED - _GATED - _CODED])
    if kind == 0:
        hop = (n_bins - 1) // 2
        samples = synthesize(mixture, (n_frames - 1) * hop)
        limits = np.quantile(np.abs(samples), 1 - between(rng, 0.002, 0.25)) * rng.lognormal(0, 0.1, 2)
        clipped = mixture + analyze(samples.clip(-limits[0], limits[1]) - samples, hop)
        scene.speech *= np.float32(np.vdot(mixture, clipped).real / (np.vdot(mixture, mixture).real + 1e-12))
        scene.noise = (clipped - scene.speech[0]).astype(np.complex64)
    elif kind == 1:
        loudness = power_of(mixture).mean(axis=1)
        is_open = np.convolve(loudness > np.quantile(loudness, rng.uniform(0.2, 0.6)), np.ones(rng.integers(1, 12)))
        gain = np.convolve(is_open[:n_frames] > 0, [0.2, 0.6, 0.2], "same") + between(rng, 1e-5, 0.05)
        _filter(scene, gain[:, None])
    elif kind == 2:
        # A codec drops the bands that it thinks are masked, and rounds the rest coarsely.
        width = int(rng.choice([8, 16, 32]))
        bands = np.add.reduceat(power_of(mixture), np.arange(0, n_bins, width), axis=1)
        is_kept = bands > bands.max(axis=1, keepdims=True) * between(rng, 1e-4, 1e-2) * rng.lognormal(0, 1, bands.shape)
        gain = np.repeat(np.where(is_kept, 1, between(rng, 0.01, 0.2)), width, axis=1)[:, :n_bins]
        _filter(scene, gain * (1 + between(rng, 0.05, 0.4) * _white(rng, mixture.shape)))


def _filter(scene: Scene, gain: np.ndarray) -> None:
    scene.speech, scene.noise = ((part * gain).astype(np.complex64) for part in (scene.speech, scene.noise))


def _top_colour(rng: Rng, bumps_db: float, tilt_db: float) -> np.ndarray:
    """A random gain for the bins above 8 kHz, which starts at 1 and has changed by about `tilt_db` at 24 kHz."""
    knots = np.r_[0, rng.normal(0, bumps_db * rng.random(), 5)] + np.linspace(0, tilt_db, 6)
    return 10 ** (np.interp(np.linspace(0, 5, N_WIDE_BINS - N_BINS), range(6), knots).astype(np.float32) / 20)


def _white(rng: Rng, shape: tuple[int, ...]) -> np.ndarray:
    hop = (shape[1] - 1) // 2
    return frame_spectra(rng.standard_normal((shape[0] + 3) * hop, dtype=np.float32), hop) / (2 * hop) ** 0.5
