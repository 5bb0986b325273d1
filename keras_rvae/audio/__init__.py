"""Reading, writing, checking and transforming audio, without TensorFlow."""
