"""Containers, codecs, time stamps, tags and folders, without TensorFlow."""
