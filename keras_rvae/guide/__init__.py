"""The guide: a small network that filters the speech out of a spectrogram, to start EM or to run alone.

`features.py` feeds `network.py`, which `runtime.py` runs and `model.py` trains, on `mixtures.py` by `loss.py`.
"""
