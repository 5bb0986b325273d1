"""The parameters that the presets of `RVAEEnhancer` fill in."""

from typing import Any

from keras_rvae.parameters.settings import TABLE


def fast() -> dict[str, Any]:
    return _column("fast")


def instant() -> dict[str, Any]:
    return _column("instant")


def paper(model: object, algorithm: object) -> dict[str, Any]:
    """The published settings, which differ a little between models and algorithms."""
    return _column("paper", model, algorithm)


def _column(name: str, *arguments: object) -> dict[str, Any]:
    values = {parameter: entry[name] for parameter, entry in TABLE.items() if name in entry}
    return {parameter: value(*arguments) if callable(value) else value for parameter, value in values.items()}
