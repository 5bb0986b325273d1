"""Import an optional dependency, or say how to install it."""

from importlib import import_module
from types import ModuleType

_PACKAGES = {"eval": "pesq pystoi pyloudnorm", "dask": '"dask[distributed]"'}


def require(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f'{module} is missing. It comes with keras-rvae[{extra}]: run pip install ".[{extra}]" '
            f"in the project's folder, or pip install {_PACKAGES[extra]}"
        ) from error
