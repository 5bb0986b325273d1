"""Linear filters that are fitted to the recording at hand, by least squares weighted with the model's variances.

Arrays have their axes in their names: F for bins, M for microphones, N for frames.
"""
