"""Pickles name the module of each class. This finds the modules that have moved since one was written."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any

_IN_RVAE = {
    "models": ("ffnn", "recurrent", "snapshot"),
    "inference": ("estep", "gradient", "langevin", "mcem", "peem", "svi", "vem"),
}
_MOVED = {
    **{f"{folder}.{name}": f"rvae.{name}" for folder, names in _IN_RVAE.items() for name in names},
    **dict.fromkeys(_IN_RVAE, "rvae.catalogue"),
    **dict.fromkeys(("audio.gate", "media.gate"), "signal.arrays"),
    "audio": "signal",
    "audio.stft": "signal.stft",
    "file_jobs": "media.jobs",
    "live": "enhancement",
    "live.enhancer": "enhancement.live.enhancer",
    "models.base": "rvae.prior",
    "models.guide": "guide.model",
    "separation": "enhancement.separation",
    "steps": "estimator.steps",
    "storage.guide": "guide.config",
}
# Their classes were the insides of a `LiveEnhancer`, which takes what it needs from their attributes.
_GONE = ("live.channel", "live.network", "live.recordings", "signal.bands", "signal.framing")


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, former = name.partition(".")
        return (
            ModuleSpec(name, self, is_package=True) if package == "keras_rvae" and former in (*_MOVED, *_GONE) else None
        )

    def exec_module(self, module: ModuleType) -> None:
        former = module.__name__.partition(".")[2]

        def attribute(name: str) -> Any:
            if name.startswith("__"):
                raise AttributeError(name)
            if former in _GONE:
                return SimpleNamespace
            return getattr(importlib.import_module(f"keras_rvae.{_MOVED[former]}"), name)

        vars(module)["__getattr__"] = attribute


def install() -> None:
    sys.meta_path.append(_Finder())
