"""The STFT, levels, blocks and the road that every signal takes, without TensorFlow."""
