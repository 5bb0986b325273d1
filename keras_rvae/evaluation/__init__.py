"""Scoring folders, mixing test pairs and writing tables, without TensorFlow."""
