"""Pages to listen to, without TensorFlow."""
