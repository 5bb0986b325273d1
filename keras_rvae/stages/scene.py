"""Fit the linear stages to each scene, between a first estimate of its speech and the last."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from keras_rvae.signal.chain import Estimate, Stage
from keras_rvae.signal.streams import threaded_map
from keras_rvae.stages.linear.microphones import scenes
from keras_rvae.stages.linear.observation import Finish, LinearStage, Observation
from keras_rvae.stages.make_up import make_up

_FEWEST_FRAMES = 40  # that a filter can be fitted to
_WORTH_ANOTHER_LOOK = 0.1  # of the error. For less, the first mask stays


@dataclass(frozen=True)
class SceneStage:
    """It follows the guide. Where no linear stage is due, only `em` runs."""

    linear: Sequence[LinearStage]
    guide: Stage  # the last mask, on what the linear stages leave
    brief_em: Stage | None  # gives them their variances. Another run after them costs more than it gains
    em: Stage | None

    def __call__(self, whole: Estimate) -> None:
        assert whole.speech is not None
        count = len(whole.audible)
        groups = scenes(whole.speech) if whole.joint and count > 1 else np.arange(count)[:, None]
        parts = (whole.part(channels=channels) for channels in groups)
        enhanced = threaded_map(self._enhanced, parts, min(whole.n_threads, len(groups)))
        for channels, scene in zip(groups, enhanced, strict=True):
            whole.speech[:, channels] = scene.speech
            whole.take_findings(scene)

    def _enhanced(self, scene: Estimate) -> Estimate:
        seen = Observation.of(scene)
        has_enough = scene.audible.any(axis=0).sum() >= _FEWEST_FRAMES
        stakes = [stage.stake(seen) if has_enough else 0.0 for stage in self.linear]
        due = [stage for stage, stake in zip(self.linear, stakes, strict=True) if stake]
        enhance = self._with_a_new_mask if max(stakes) > _WORTH_ANOTHER_LOOK else self._with_the_first_mask
        for finish in filter(None, enhance(scene, seen, due)):
            assert scene.speech is not None
            scene.speech = finish((scene.speech / seen.unit).astype(np.complex64)) * seen.unit
        make_up(scene)
        return scene

    def _with_a_new_mask(self, scene: Estimate, seen: Observation, due: list[LinearStage]) -> list[Finish | None]:
        if self.brief_em:
            self.brief_em(first := scene.part())
            seen = Observation.of(first)
            scene.take_findings(first)
        finishes = [stage(seen) for stage in due]
        scene.mixture = seen.x_FMN * seen.unit
        self.guide(scene)
        return finishes

    def _with_the_first_mask(self, scene: Estimate, seen: Observation, due: list[LinearStage]) -> list[Finish | None]:
        finishes = [stage(seen) for stage in due]
        if due:
            before, scene.mixture = scene.mixture, seen.x_FMN * seen.unit
            scene.speech -= seen.mask_FMN * (before - scene.mixture)
        if self.em:
            self.em(scene)
        return finishes
