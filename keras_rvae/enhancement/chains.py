"""Which stages each way of enhancing has."""

from collections.abc import Mapping
from typing import Any

from keras_rvae.guide.config import GuideSnapshot
from keras_rvae.signal.chain import Chain, Stage
from keras_rvae.signal.stft import SHORT_WINDOW_SECONDS, frames_in
from keras_rvae.stages.guide import GuideStage
from keras_rvae.stages.short_clips import ShortClipStage

_SOFTENING = 0.8  # of the guide's masks where no EM follows. Holes in faint speech get shallower, and PESQ rises


def offline_chain(guide: GuideSnapshot | None, em: Stage | None, parameters: Mapping[str, Any]) -> Chain:
    """The default has both, `paper()` no guide, and `instant()` no EM."""
    stages = [em] if em else []
    if guide is not None:
        stages = [GuideStage(guide, parameters["dereverb"], 1.0 if em else _SOFTENING), *stages, ShortClipStage()]
    if not stages:
        raise ValueError("with no EM only a guide can enhance, and these weights hold none")
    return Chain(stages, frames_in(parameters["block_seconds"]), parameters["max_attenuation_db"])


def live_chain(guide: GuideSnapshot, dereverb: float, max_attenuation_db: float | None) -> Chain:
    window = SHORT_WINDOW_SECONDS if guide.config.short_window else None
    return Chain([GuideStage(guide, dereverb, _SOFTENING)], None, max_attenuation_db, window)
