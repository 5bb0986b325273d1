"""Which part of a file is taken, and what is done to it after its enhancement."""

from dataclasses import asdict, dataclass
from typing import Any

from keras_rvae.parameters.rules import SWITCH, number, optional
from keras_rvae.parameters.settings import plain
from keras_rvae.signal.limits import check_rate

_LONGEST_SECONDS = 1e7
_RULES = {
    "loudness": optional(number(-60, -5)),
    "level": SWITCH,
    "mono": SWITCH,
    "start": number(0, _LONGEST_SECONDS),
    "duration": optional(number(0.001, _LONGEST_SECONDS)),
}


@dataclass(frozen=True)
class Finish:
    loudness: float | None = None
    level: bool = False
    rate: int | None = None
    mono: bool = False
    start: float = 0
    duration: float | None = None

    def __post_init__(self) -> None:
        for name, rule in _RULES.items():
            if not rule.accepts(value := getattr(self, name)):
                raise ValueError(f"{name} must be {rule.wanted.replace('None or ', '')}, got {value!r}")
        if self.rate is not None:
            object.__setattr__(self, "rate", check_rate(self.rate))

    @property
    def whole_file_steps(self) -> list[str]:
        """Those that were asked for, and must hear the end before they give the start."""
        return [name for name in ("loudness", "level", "mono") if getattr(self, name)]

    @property
    def end(self) -> float:
        return self.start + (self.duration or float("inf"))

    def described(self) -> dict[str, Any]:
        return {name: plain(value) for name, value in asdict(self).items()}
