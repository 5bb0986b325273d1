"""Enhance one file: python enhance_a_file.py [NOISY [OUTPUT]]"""

import sys
import tempfile

import soundfile

from keras_rvae import RVAEEnhancer, datasets

with tempfile.TemporaryDirectory() as scratch:
    source = sys.argv[1] if len(sys.argv) > 1 else f"{scratch}/noisy.wav"
    output = sys.argv[2] if len(sys.argv) > 2 else "enhanced.wav"
    if len(sys.argv) == 1:
        sample = datasets.load_sample()
        soundfile.write(source, sample.noisy, sample.sample_rate)
    RVAEEnhancer(weights="librispeech").enhance_file(source, output)
print(f"wrote {output}")
