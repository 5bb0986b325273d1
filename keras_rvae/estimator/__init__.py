"""The scikit-learn face: `RVAEEnhancer`, the pipeline steps and the bundled weights."""

from keras_rvae.estimator.enhancer import RVAEEnhancer
from keras_rvae.storage.migrations import alias_former_modules

__all__ = ["RVAEEnhancer"]  # Pickles of format 1 look for it here.

alias_former_modules()
