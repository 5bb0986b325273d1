"""The STFT, levels, blocks and the runner that takes a chain of stages over a stream, without TensorFlow."""
