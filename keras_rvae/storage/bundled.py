"""The weights that come with the package, and the files that the parameter `weights` names."""

import os
from pathlib import Path
from typing import Any

BUNDLED = "librispeech"
PUBLISHED = "librispeech-paper"  # the paper's own networks, which have no guide

_DATA = Path(__file__).parent.parent / "data"


def is_bundled(weights: Any) -> bool:
    return isinstance(weights, str) and weights in (BUNDLED, PUBLISHED)


def prior_path(name: str, model: str) -> Path:
    return _DATA / f"{name}-{model}.rvae"


def has_guides(name: str) -> bool:
    return name == BUNDLED


def guide_path(*, live: bool) -> Path:
    return _DATA / ("guide-live.rvae" if live else "guide.rvae")


def music_path() -> Path:
    return _DATA / "music.npz"


def users_path(weights: Any) -> Path:
    if not isinstance(weights, str | os.PathLike):
        raise ValueError(f"weights must be {BUNDLED!r}, {PUBLISHED!r} or the path of a model file, got {weights!r}")
    if not (path := Path(weights)).is_file():
        raise _NoSuchWeights(
            f"weights {os.fspath(weights)!r} are neither {BUNDLED!r}, {PUBLISHED!r} nor a model file that exists"
        )
    return path


class _NoSuchWeights(FileNotFoundError, ValueError):
    """A missing file or a misspelt name: there is no telling which."""
