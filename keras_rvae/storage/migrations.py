"""All that older model files, checkpoints and pickles need. It runs as they load, so other code knows one format."""

import importlib
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

_GUIDE_KEYS = {"echo": "dry_output", "local_levels": None, "short_window": None}
_PRESETS = [(50, 0.2), (25, 0.12), (50, None), (25, None)]  # `n_iter` and `guided_fraction` as the presets set them
_FORMER_MODULES = {
    "models": "rvae.catalogue",
    "inference": "rvae.catalogue",
    "storage.guide": "guide.config",
    "models.base": "rvae.prior",
    **{f"models.{name}": f"rvae.{name}" for name in ("ffnn", "recurrent", "snapshot")},
    **{f"inference.{name}": f"rvae.{name}" for name in ("estep", "gradient", "langevin", "mcem", "peem", "svi", "vem")},
}


def migrate_header(header: dict[str, Any]) -> None:
    """Bring the header of a model file or a checkpoint to the current format. The caller checks what is malformed."""
    if header["format_version"] >= 4:
        return
    training = header.get("training")
    for guide in (header.get("guide"), training.get("guide") if isinstance(training, dict) else None):
        if isinstance(guide, dict) and isinstance(guide.get("config"), dict):
            guide["config"] = guide_config(guide["config"])
    if isinstance(header.get("parameters"), dict) and header["parameters"]:
        header["parameters"] = parameters(header["parameters"])


def guide_config(saved: Mapping[str, Any]) -> dict[str, Any]:
    """A guide of format 2 then gets the features of all later ones."""
    config = {new: value for name, value in saved.items() if (new := _GUIDE_KEYS.get(name, name))}
    return config | {"window_ms": 40 if saved.get("short_window") else 64}


def parameters(saved: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters of formats 1 to 3. Later additions are turned off in the paper's, which must stay exact."""
    new = dict(saved)
    if "guide" not in saved:  # Format 1 had no guide.
        new |= {"guide": False, "guide_share": 0.0}
        new |= {"protect_weak_prior": saved.get("tuned_m_step") is not False}
        new |= {"skip_empty_bands": saved.get("noise_start") != "random"}
    if saved.get("noise_start") == "random":
        new |= {"music": "remove", "repair": False}
    if (saved.get("n_iter"), new.pop("guided_fraction", None)) in _PRESETS and saved.get("noise_start") != "random":
        new["n_iter"] = None
    return new


def pickled_networks(state: dict[str, Any]) -> tuple[Any, Any, Any]:
    """Takes the prior, the guide and the history out of the state of a pickle that holds them as objects."""
    prior, guide = state.pop("prior_", None), state.pop("_guide", None)
    if guide is not None:
        guide = type(guide)(type(guide.config)(**guide_config(vars(guide.config))), guide.weights)
    return prior, guide, state.pop("history_", None)


def alias_former_modules() -> None:
    """Pickles of formats 1 and 2 name the modules that held their networks."""
    for former, name in _FORMER_MODULES.items():
        sys.modules.setdefault(f"keras_rvae.{former}", _Alias(f"keras_rvae.{name}"))


class _Alias(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(importlib.import_module(self.__name__), name)
