"""Put back the music that plays alone. A piece may span many blocks, so this follows them as a stream."""

import numpy as np

from keras_rvae.pipeline.activity import Activity
from keras_rvae.signal.smoothing import moving_sum, runs_of
from keras_rvae.signal.stft import frames_in

_SHORTEST = frames_in(2.4)  # The edges of a stretch of 3 s are not found exactly.
_HELD_BACK = frames_in(4)
_SWITCH_COST = 50.0  # in log-odds summed over frames. It bridges a rest, or a word that the detector doubts.
_SUREST = 3.5
_QUIETEST = 10 ** (-10 / 10)  # Music that is quieter than this against the speech is a bed under a pause.
_FADE_FRAMES = 9  # to either side of an edge
_TALKER_FRAMES = frames_in(30)


class MusicKeeper:
    """For one group of joint channels. It holds some seconds back, to see how long the music lasts."""

    def __init__(self, hop: int) -> None:
        self._hop, self._is_first = hop, True
        self._held: list[np.ndarray] = []  # the speech, the original and the activity
        self._before = np.zeros(_FADE_FRAMES, bool)  # whether the last frames were kept
        self._talker = np.zeros(0)  # the speech's power in its latest frames

    def __call__(
        self, speech: np.ndarray, original: np.ndarray, activity: np.ndarray, *, is_last: bool
    ) -> tuple[np.ndarray, Activity, np.ndarray]:
        """The samples that are finished, their activity, and for each of their frames the share that was put back."""
        parts = [speech, original, activity]
        speech, original, activity = (
            [np.concatenate(pair, axis=1) for pair in zip(self._held, parts, strict=True)] if self._held else parts
        )
        is_kept = self._decided(Activity(*activity), is_last)
        count = len(is_kept) if is_last else max(0, len(is_kept) - _HELD_BACK)
        end = speech.shape[1] if is_last else count * self._hop
        self._held = [speech[:, end:].copy(), original[:, end:].copy(), activity[:, count:]]
        flags = np.r_[
            np.full(_FADE_FRAMES, is_kept[0]) if self._is_first else self._before, is_kept, [is_kept[-1]] * _FADE_FRAMES
        ]
        shares = (moving_sum(flags, _FADE_FRAMES) / (2 * _FADE_FRAMES + 1))[_FADE_FRAMES:-_FADE_FRAMES]
        self._before, self._is_first = flags[count : count + _FADE_FRAMES], self._is_first and not count
        finished = Activity(*activity[:, :count])
        if count:
            self._talker = np.r_[self._talker, finished.speech[finished.has_a_voice & ~is_kept[:count]]][
                -_TALKER_FRAMES:
            ]
        if shares.any():
            share = np.interp(np.arange(end) / self._hop, np.arange(len(shares)), shares).reshape(
                -1, *[1] * (speech.ndim - 2)
            )
            speech[:, :end] += share * (original[:, :end] - speech[:, :end])
        return speech[:, :end], finished, shares[:count]

    def _decided(self, activity: Activity, is_last: bool) -> np.ndarray:
        goes_on = bool(self._before[-1])
        before = None if self._is_first else goes_on
        is_music = most_probable(activity.music.clip(-_SUREST, _SUREST), before)
        if not (goes_on or is_music.any()):
            return is_music
        talker = np.r_[self._talker, activity.speech[activity.has_a_voice & ~is_music]]
        quietest = _QUIETEST * talker.mean() if len(talker) > _SHORTEST // 4 else 0
        is_all = self._is_first and is_last and is_music[activity.whole > 0].mean() > 0.9
        for start, end in runs_of(is_music):
            is_long = end - start >= _SHORTEST or is_all
            is_music[start:end] = (goes_on and not start) or (is_long and activity.whole[start:end].mean() > quietest)
        # Some singing is much like speech. So a piece that was heard alone lasts until a voice stands well over it.
        for start, end in runs_of(
            most_probable(np.fmax(activity.music, activity.song).clip(-_SUREST, _SUREST), before)
        ):
            is_music[start:end] |= (goes_on and not start) or is_music[start:end].any()
        return is_music


def most_probable(logits: np.ndarray, before: bool | None) -> np.ndarray:
    """The flags whose true frames have the highest sum of `logits`, less a cost for each switch (Viterbi, 1967)."""
    if not before and logits.max() <= 0:
        return np.zeros(len(logits), bool)
    lead, leads = 0.0 if before is None else _SWITCH_COST * (1 if before else -1), []
    for logit in logits.tolist():
        leads.append(lead := min(max(lead, -_SWITCH_COST), _SWITCH_COST) + logit)
    flags, flag = np.empty(len(logits), bool), leads[-1] > 0
    for frame in reversed(range(len(logits))):
        flags[frame] = flag = leads[frame] > 0 if abs(leads[frame]) > _SWITCH_COST else flag
    return flags
