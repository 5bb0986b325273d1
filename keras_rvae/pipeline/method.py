"""All that decides how a recording is enhanced, as plain data that a worker can be sent."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from keras_rvae.guide.config import GuideSnapshot
from keras_rvae.parameters.settings import described
from keras_rvae.repair.filling import Prior
from keras_rvae.rvae.graph import built_in_prior
from keras_rvae.signal.stft import frames_in

if TYPE_CHECKING:
    from keras_rvae.rvae.refinement import EM

_OVERLAP_FRAMES = 24


@dataclass(frozen=True)
class Method:
    """The default has a guide and EM, `paper()` no guide, and `instant()` no EM."""

    guide: GuideSnapshot | None
    em: "EM | None"
    repair_prior: Prior | None  # None turns repair off.
    dereverb: float
    channels: str
    max_attenuation_db: float | None
    keeps_music: bool
    span_frames: int  # how many frames the networks see at a time
    settings: dict[str, Any]  # the parameters, as a user is told them

    @classmethod
    def of(
        cls, guide: GuideSnapshot | None, em: "EM | None", parameters: Mapping[str, Any], prior: Prior | None = None
    ) -> "Method":
        """With no `prior`, repair takes the one that the parameter `weights` names."""
        if guide is None and em is None:
            raise ValueError("with no EM only a guide can enhance, and these weights hold none")
        channels, n_frames = parameters["channels"] if guide else "separate", frames_in(parameters["block_seconds"])
        prior = (prior or built_in_prior(parameters["weights"], parameters["model"])) if parameters["repair"] else None
        keeps_music, most_db = parameters["music"] == "keep", parameters["max_attenuation_db"]
        return cls(
            guide, em, prior, parameters["dereverb"], channels, most_db, keeps_music, n_frames, described(parameters)
        )

    @property
    def overlap_frames(self) -> int:
        return min(_OVERLAP_FRAMES, self.span_frames // 4)
