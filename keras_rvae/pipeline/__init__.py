"""Offline enhancement, with neither scikit-learn nor TensorFlow. `block.py` has the whole algorithm.

Samples are (channels, samples), and spectra are (channels, frames, bins). Where a filter needs the bins first, the
axes are in an array's name: M for microphones, N for frames and F for bins.
"""
