"""What an enhancement has measured and done, and the findings that the user is told."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from keras_rvae.pipeline.activity import Activity
from keras_rvae.pipeline.block import Work
from keras_rvae.pipeline.repair import KINDS
from keras_rvae.signal.smoothing import moving_sum, runs_of
from keras_rvae.signal.stft import frames_in

STEP_FRAMES = 4  # Frames are summed in fours, so an hour takes little memory.

# A removal is named if it is this long, and this near the speech.
_LONG, _LOUD = frames_in(1) // STEP_FRAMES, 10 ** (-6 / 10)
_ALONE, _EVENT = 0.01, 5.0
_SAME_TONE_HZ = 4
_SAME_REPAIR = frames_in(0.25)  # Repairs of one kind that lie this near each other are named as one.


@dataclass
class Track:
    """The record of one group of joint channels."""

    masks: list[np.ndarray] = field(default_factory=list)
    music: list[np.ndarray] = field(default_factory=list)  # for each frame, the share of the original that was put back
    steps: list[np.ndarray] = field(default_factory=list)  # the columns: speech, removed, has a voice, is music
    repairs: dict[str, list[np.ndarray]] = field(default_factory=lambda: {kind: [] for kind in KINDS})  # runs of frames
    _rest: np.ndarray = field(default_factory=lambda: np.zeros((0, 4)))
    _count: int = 0

    def add(self, activity: Activity, music: np.ndarray) -> None:
        if not len(music):
            return
        self.music += [music] if self.masks else []
        for kind, runs in self.repairs.items():
            runs.append(self._count + runs_of((getattr(activity, kind) > 0) & (music < 1)))
        no_music, self._count = 1 - music, self._count + len(music)
        rows = [activity.speech * no_music, activity.removed * no_music, activity.has_a_voice * no_music, music]
        frames = np.r_[self._rest, np.stack(rows, axis=1)]
        whole, self._rest = np.split(frames, [len(frames) // STEP_FRAMES * STEP_FRAMES])
        self.steps.append(whole.reshape(-1, STEP_FRAMES, 4).mean(axis=1))

    def mask(self) -> np.ndarray:
        mask = np.concatenate(self.masks, axis=1)
        return mask + np.concatenate(self.music)[:, None].astype(mask.dtype) * (1 - mask)


@dataclass
class Record:
    """The masks and the objectives are kept only `in_full`."""

    notices: list[str] = field(default_factory=list)
    in_full: bool = False
    tracks: list[Track] = field(default_factory=list)
    objectives: list[np.ndarray] = field(default_factory=list)
    hum_hz: list[float] = field(default_factory=list)
    reverberation: bool = False

    def new_track(self) -> Track:
        self.tracks.append(Track())
        return self.tracks[-1]

    def add(self, work: Work) -> None:
        self.notices += {run.notice for run in work.runs if run.notice} - set(self.notices)
        self.objectives += [run.objective for run in work.runs if self.in_full]
        self.reverberation |= work.reverberation
        for hertz in work.hum_hz:
            self.hum_hz += [hertz] * all(abs(hertz - known) > _SAME_TONE_HZ for known in self.hum_hz)

    def steps(self) -> tuple[np.ndarray, ...]:
        """For all the channels together: the power of the speech and of the rest, and where a voice and music are."""
        columns = np.array([np.concatenate(track.steps) for track in self.tracks]).transpose(2, 0, 1)
        return *columns[:2].sum(axis=1), *(columns[2:].max(axis=1) > 0.5)

    def findings(self, seconds: float, frame_seconds: float) -> dict[str, Any]:
        """JSON can hold them."""
        speech, removed, has_a_voice, is_music = self.steps()

        def stretches(runs: np.ndarray) -> list[dict[str, float]]:
            times = np.where(runs == len(speech), seconds, runs * STEP_FRAMES * frame_seconds).round(2)
            return [{"start": start, "end": end} for start, end in times.tolist()]

        snr_db, is_loud = None, np.zeros(len(speech), bool)
        if has_a_voice.any():
            snr_db = round(float(10 * np.log10(speech.sum() / (removed.sum() + 1e-10 * speech.sum()))), 1)
        if len(speech):
            level = speech[has_a_voice].mean() if has_a_voice.any() else removed.max()
            # A steady noise under the speech is what everyone expects to go. An event under it is named.
            is_own = (speech < _ALONE * removed) | (removed > _EVENT * np.median(removed))
            is_loud = (moving_sum((removed > _LOUD * level) & is_own, 2) >= 3) & ~is_music
        loud, repaired = runs_of(is_loud), list[dict[str, Any]]()
        for kind in KINDS:
            runs = _merged(np.concatenate([runs for track in self.tracks for runs in track.repairs[kind]]))
            times = np.minimum(runs * frame_seconds, seconds).round(3).tolist()
            repaired += [{"start": start, "end": end, "kind": kind} for start, end in times]
        return {
            "seconds": round(seconds, 3),
            "speech_share": round(float(has_a_voice.mean()), 3) if len(speech) else 0.0,
            "snr_db": snr_db,
            "reverberation": self.reverberation,
            "hum_hz": sorted(round(hertz, 1) for hertz in self.hum_hz),
            "repaired": sorted(repaired, key=lambda stretch: stretch["start"]),
            "music": stretches(runs_of(is_music)),
            "removed": stretches(loud[loud[:, 1] - loud[:, 0] > _LONG]),
        }


def _merged(runs: np.ndarray) -> np.ndarray:
    if not len(runs):
        return runs
    starts, ends = np.sort(runs, axis=0).T
    is_apart = starts[1:] > ends[:-1] + _SAME_REPAIR
    return np.c_[starts[np.r_[True, is_apart]], ends[np.r_[is_apart, True]]]
