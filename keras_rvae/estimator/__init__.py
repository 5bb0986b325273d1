"""The scikit-learn face: `RVAEEnhancer`, the pipeline steps and the bundled weights."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name == "RVAEEnhancer":  # where older pickles look for it
        from keras_rvae.estimator.enhancer import RVAEEnhancer

        return RVAEEnhancer
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
