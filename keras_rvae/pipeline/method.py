"""All that decides how a recording is enhanced, as plain data that a worker can be sent."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from keras_rvae.guide.config import GuideSnapshot
from keras_rvae.signal.stft import frames_in

if TYPE_CHECKING:
    from keras_rvae.rvae.refinement import EM

_OVERLAP_FRAMES = 24


@dataclass(frozen=True)
class Method:
    """The default has a guide and EM, `paper()` no guide, and `instant()` no EM."""

    guide: GuideSnapshot | None
    em: "EM | None"
    dereverb: float
    channels: str
    max_attenuation_db: float | None
    keeps_music: bool
    span_frames: int  # how many frames the networks see at a time

    @classmethod
    def of(cls, guide: GuideSnapshot | None, em: "EM | None", parameters: Mapping[str, Any]) -> "Method":
        if guide is None and em is None:
            raise ValueError("with no EM only a guide can enhance, and these weights hold none")
        channels, n_frames = parameters["channels"] if guide else "separate", frames_in(parameters["block_seconds"])
        keeps_music = parameters["music"] == "keep"
        return cls(guide, em, parameters["dereverb"], channels, parameters["max_attenuation_db"], keeps_music, n_frames)

    @property
    def overlap_frames(self) -> int:
        return min(_OVERLAP_FRAMES, self.span_frames // 4)
