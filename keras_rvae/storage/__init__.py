"""Model files and checkpoints, without TensorFlow."""
