"""A noise model of your own: a noise print from a sample of the noise, whose level EM fits in each frame."""

import numpy as np
import tensorflow as tf

from keras_rvae import NoiseModel, RVAEEnhancer, datasets, metrics, stft


class NoisePrint(NoiseModel):
    def __init__(self, sample):
        spectrum = np.mean(np.abs(stft(sample)) ** 2, axis=1)
        self.spectrum = np.float32(spectrum / spectrum.mean())

    def start(self, problem):
        # The problem has the prior's level, not the recording's, so only the print's shape is of use.
        return tf.exp(tf.reduce_mean(tf.math.log(problem.power / self.spectrum), axis=-1, keepdims=True))

    def variance(self, level):
        return level * self.spectrum

    def update(self, problem, level, speech):
        mixture = speech + problem.known_noise + self.variance(level)
        weights = problem.counted * self.spectrum / mixture
        up, down = (tf.reduce_sum(x, axis=(0, -1)) + 1e-20 for x in (weights * problem.power / mixture, weights))
        return level * tf.sqrt(up / down)[..., None]


noisy, clean, rate = datasets.load_sample(snr_db=0)
other = datasets.load_sample(snr_db=0, random_state=1)
print(f"noisy: {metrics.si_sdr(clean, noisy):.1f} dB")
enhancer = RVAEEnhancer(weights="librispeech", guide=False, noise_model=NoisePrint((other.noisy - other.clean)[:rate]))
print(f"noise print: {enhancer.score(noisy, clean):.1f} dB")
