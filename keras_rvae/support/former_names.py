"""Pickles name the module of each class. This finds the modules that have moved since one was written."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "keras_rvae.audio": "keras_rvae.signal",
    "keras_rvae.audio.gate": "keras_rvae.media.gate",
    "keras_rvae.audio.stft": "keras_rvae.signal.stft",
    "keras_rvae.file_jobs": "keras_rvae.media.jobs",
    "keras_rvae.separation": "keras_rvae.enhancement.separation",
    "keras_rvae.steps": "keras_rvae.estimator.steps",
}


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(importlib.import_module(_MOVED[module.__name__]))
        vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})


def install() -> None:
    sys.meta_path.append(_Finder())
