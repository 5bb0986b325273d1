"""The peers and our presets, each from a list of recordings and their rate to the speech, with no delay."""

import functools

import deepfilternet
import numpy as np
import soxr
from common import RATE

from keras_rvae import LiveEnhancer, RVAEEnhancer

WIDE = 48_000


def _at_48_khz(enhance):
    """A peer hears the first channel, at its own rate."""

    @functools.wraps(enhance)
    def system(clips: list[np.ndarray], rate: int = RATE) -> list[np.ndarray]:
        results = (enhance(soxr.resample(first_channel(clip), rate, WIDE)) for clip in clips)
        return [soxr.resample(y, WIDE, rate)[: len(clip)] for y, clip in zip(results, clips, strict=True)]

    return system


def first_channel(clip: np.ndarray) -> np.ndarray:
    return clip if clip.ndim == 1 else clip[:, 0]


@_at_48_khz
def rnnoise(clip: np.ndarray) -> np.ndarray:
    from pyrnnoise import RNNoise

    delay = 960
    samples = (np.pad(clip, (0, delay + 480)).clip(-1, 1) * 32767).astype(np.int16)
    frames = [frame[0] for _, frame in RNNoise(WIDE).denoise_chunk(samples[None], partial=True)]
    return np.concatenate(frames)[delay:] / 32767


def noisereduce(clips: list[np.ndarray], rate: int = RATE) -> list[np.ndarray]:
    from noisereduce import reduce_noise

    return [reduce_noise(y=first_channel(clip), sr=rate) for clip in clips]


def live(clips: list[np.ndarray], rate: int = RATE, **options: object) -> list[np.ndarray]:
    stream = LiveEnhancer(rate, channels="joint", **options)
    return [np.concatenate([stream.process(clip), stream.flush()])[stream.latency :] for clip in clips]


def ours(preset=RVAEEnhancer, **options: object):
    enhancer = preset(**{"weights": "librispeech", "channels": "joint"} | options)
    return lambda clips, rate=RATE: enhancer.transform(clips, sample_rate=rate)


SYSTEMS = {
    "noisy": lambda clips, rate=RATE: clips,
    "noisereduce": noisereduce,
    "rnnoise": rnnoise,
    "deepfilternet": _at_48_khz(deepfilternet.enhanced),
    "em": ours(),
    "instant": ours(RVAEEnhancer.instant),
    "live": live,
    "fast": ours(RVAEEnhancer.fast),
    "brnn": ours(model="brnn"),
    "ffnn": ours(model="ffnn"),
    "prior": ours(guide=False),
}
