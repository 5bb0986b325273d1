"""Analyse clean speech into z with the prior's encoder, and make it again with the decoder."""

import numpy as np
import soundfile

from keras_rvae import RVAEEnhancer, datasets, istft, metrics, stft

prior = RVAEEnhancer(weights="librispeech").fit().prior_


def resynthesized(speech):
    spectra = stft(np.float64(speech)).T
    power = np.abs(spectra) ** 2
    # The prior knows one level: a mean power of 15 in the loud frames. One of the paper's wants a peak of 1.
    scale = 15 / np.quantile(power.mean(axis=1), 0.9) if prior.normalization == "speech" else np.abs(speech).max() ** -2
    z = prior.encode(np.float32(scale * power)[None], np.zeros((1, len(power), prior.latent_dim), np.float32)).mean
    variance = np.exp(prior.decode(z)[0]) / scale
    # The prior has no phase, so that is the speech's own.
    return istft((np.sqrt(variance) * np.exp(1j * np.angle(spectra))).T, len(speech))


_, clean, rate = datasets.load_sample()
for gain in (1e-4, 1, 32768):
    speech = resynthesized(gain * clean) / gain
    print(f"at a gain of {gain:g}: {metrics.si_sdr(clean, speech):.1f} dB, level {speech.std() / clean.std():.2f}")
soundfile.write("resynthesized.wav", speech, rate)
