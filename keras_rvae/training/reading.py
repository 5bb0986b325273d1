"""Read a large corpus while a training with a time limit is already under way."""

import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from keras_rvae.training.corpus import Clip, Corpus, Segment

_LONGEST_WAIT_SECONDS = 20
_SHARE_OF_THE_TIME = 0.25  # After this share reading stops, and the training has the cores to itself.


class Reading:
    """The clips are read in a random order, so that any part of them is a fair sample. `segments` grows meanwhile."""

    def __init__(self, corpus: Corpus, clips: Sequence[Clip], seed: int, seconds: float, *, may_be_short: bool) -> None:
        self.segments: list[Segment] = []
        self._barred: set[int] = set()
        self._lock, self._seconds = threading.Lock(), _SHARE_OF_THE_TIME * seconds
        self._deadline = time.monotonic() + max(self._seconds, _LONGEST_WAIT_SECONDS)
        order = np.random.default_rng(seed).permutation(len(clips)) if math.isfinite(seconds) else range(len(clips))
        self._pool = ThreadPoolExecutor(1)
        self._job = self._pool.submit(
            corpus.read, [(int(n), clips[n]) for n in order], self._arrived, may_be_short=may_be_short
        )

    def wait(self, until: float) -> bool:
        """Whether all was read by then, and is in the order of the clips. It waits on for a first segment."""
        timeout = max(0.0, until - time.monotonic()) if math.isfinite(self._seconds) else None
        while not wait([self._job], timeout).done:
            if self.segments:
                return False
            timeout = 0.1
        self._job.result()
        self.segments.sort(key=lambda segment: segment.clip)
        return True

    def hold_out(self, held_out: list[Segment]) -> None:
        """These leave `segments`, and unless there is only one clip, what comes of theirs stays out too."""
        with self._lock:
            taken = set(held_out)
            self.segments[:] = [segment for segment in self.segments if segment not in taken] or self.segments
            self._barred = {segment.clip for segment in held_out} - {segment.clip for segment in self.segments}

    def close(self) -> None:
        self._deadline = -math.inf
        self._pool.shutdown()

    def _arrived(self, segment: Segment | None) -> bool:
        """Whether to read on."""
        with self._lock:
            if segment is not None and segment.clip not in self._barred:
                self.segments.append(segment)
            return time.monotonic() < self._deadline or (not self.segments and self._deadline > -math.inf)


def wait_for(readings: Sequence[Reading]) -> bool:
    """Whether they ended in the time that a training can wait."""
    until = time.monotonic() + _LONGEST_WAIT_SECONDS
    return all([reading.wait(until) for reading in readings])  # noqa: C419 - each must be waited for
