"""From a raw episode with two hosts to a file to publish: python finish_an_episode.py [RAW [OUTPUT]]

The command does the same: keras-rvae enhance raw.wav -o episode.mp3 --level --loudness -16
"""

import sys
import tempfile

import numpy as np
import soundfile
import soxr

from keras_rvae import RVAEEnhancer, datasets


def make_an_episode(path):
    """The first host overloads the microphone. The second has a higher voice, and is 12 dB quieter."""
    noisy, _, rate = datasets.load_sample(snr_db=20)
    first = noisy / np.abs(noisy).max()
    second = soxr.resample(first, 1.3, 1) / 4
    soundfile.write(path, np.r_[first.clip(-0.4, 0.4), second], rate)


with tempfile.TemporaryDirectory() as scratch:
    source = sys.argv[1] if len(sys.argv) > 1 else f"{scratch}/raw.wav"
    output = sys.argv[2] if len(sys.argv) > 2 else "episode.mp3"
    if len(sys.argv) == 1:
        make_an_episode(source)
    findings = RVAEEnhancer.instant("librispeech").enhance_file(source, output, level=True, loudness=-16)

print(f"wrote {output}: {findings['seconds']:.0f} s at {findings['loudness']} LUFS")
for name in ("repaired", "music", "removed"):
    for stretch in findings[name]:
        print(f"{name}: {stretch['start']:.1f} to {stretch['end']:.1f} s {stretch.get('kind', '')}")
