"""Which stages each way of enhancing has."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from keras_rvae.guide.config import SOFTENING, GuideSnapshot
from keras_rvae.signal.chain import Chain, Stage
from keras_rvae.signal.stft import frames_in
from keras_rvae.stages.blockwise import Blockwise
from keras_rvae.stages.guide import GuideStage
from keras_rvae.stages.linear.echo import EchoStage
from keras_rvae.stages.linear.microphones import MicrophoneStage
from keras_rvae.stages.linear.observation import LinearStage
from keras_rvae.stages.linear.tones import ToneStage
from keras_rvae.stages.scene import SceneStage
from keras_rvae.stages.short_clips import give_back_in_short_clips

if TYPE_CHECKING:
    from keras_rvae.stages.em import EMStage

_SCENE_FRAMES = 750  # 12 s: enough to fit a room's filter to


def offline_chain(guide: GuideSnapshot | None, em: "EMStage | None", parameters: Mapping[str, Any]) -> Chain:
    """The default has both, `paper()` no guide, and `instant()` no EM."""
    chain = Chain(
        [em] if em else [], frames := frames_in(parameters["block_seconds"]), parameters["max_attenuation_db"]
    )
    if guide is None:
        if em is None:
            raise ValueError("with no EM only a guide can enhance, and these weights hold none")
        return chain
    guiding = GuideStage(guide, parameters["dereverb"], 1.0 if em else SOFTENING)
    # Old files keep their results, and `infer` tells of the recording as it is.
    if guide.config.is_of_format_2 or (em and em.detailed):
        return replace(chain, stages=[guiding, *chain.stages, give_back_in_short_clips], reads_phase=True)
    linear: list[LinearStage] = [ToneStage(), EchoStage(parameters["dereverb"]), MicrophoneStage()]
    ems = (Blockwise(em.briefly(), frames), Blockwise(em, frames)) if em else (None, None)
    stages: list[Stage] = [
        Blockwise(guiding, frames),
        SceneStage(linear, Blockwise(replace(guiding, exponent=SOFTENING), frames), *ems),
        give_back_in_short_clips,
    ]
    return replace(
        chain,
        stages=stages,
        n_inner_blocks=max(1, round(_SCENE_FRAMES / frames)),
        reads_phase=True,
        channels=parameters["channels"],
    )
