"""The guide that the parameter `weights` names."""

import functools
import os
from typing import Any

from keras_rvae.guide.config import GuideSnapshot
from keras_rvae.storage import bundled
from keras_rvae.storage.model_file import ModelFile, naming_the_file, read_once


def guide_of(weights: Any, *, live: bool = False) -> GuideSnapshot | None:
    """The guide in those weights. `live` chooses the causal one of the two that are bundled."""
    if bundled.is_bundled(weights) and not bundled.has_guides(weights):
        return None
    path = bundled.guide_path(live=live) if bundled.is_bundled(weights) else bundled.users_path(weights)
    content = read_once(path)
    with naming_the_file(path):
        return _checked(content)


def causal_guide(weights: Any) -> GuideSnapshot:
    if (guide := guide_of(weights, live=True)) is None or not guide.config.causal:
        raise ValueError(
            f"the weights {os.fspath(weights)!r} hold {'no guide' if guide is None else 'a guide that looks ahead'}: "
            "live enhancement needs a causal one, from train --live or fit(..., live=True)"
        )
    return guide


@functools.lru_cache(maxsize=8)  # One snapshot of a file has one compiled program.
def _checked(content: ModelFile) -> GuideSnapshot | None:
    return content.guide and GuideSnapshot.checked(content.guide)
