"""A cleaned microphone that other programs can choose."""

import queue
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from keras_rvae.live import pulse
from keras_rvae.live.enhancer import LiveEnhancer

_CHUNK = pulse.RATE // 125  # 8 ms, half a hop
_PLAYED_AHEAD = 4 * _CHUNK
_MOST_WAITING = 16  # More chunks than this are a stall. Fewer may be one burst of a wireless microphone.
_WATCHED_CHUNKS = 40  # A chunk that has been waiting all this while is a backlog too.
_SETTLING_CHUNKS = 60
_LOOK_SECONDS = 1


def serve(stream: LiveEnhancer, name: str | None, announce: Callable[[str, float], None]) -> None:
    """Until an interrupt or an error. `announce` is told the source and the whole delay in seconds, once it runs."""
    source = pulse.chosen_source(name)
    stream.process(np.zeros(4 * _CHUNK, np.float32))  # The model loads before any sound can pile up.
    stream.reset()
    chunks, failures = queue.SimpleQueue[tuple[np.ndarray, float]](), queue.SimpleQueue[Exception]()

    is_over = threading.Event()

    def capture() -> None:
        device, count, delay = pulse.Device(source, _CHUNK, records=True), 0, 0.0
        while True:
            delay, count = device.delay() if count < _SETTLING_CHUNKS else delay, count + 1
            chunks.put((np.nan_to_num(device.read(_CHUNK), posinf=0, neginf=0), delay))
            while chunks.qsize() > 2 * _MOST_WAITING:  # If the sink stalls, memory stays flat.
                with suppress(queue.Empty):
                    chunks.get_nowait()

    def play() -> None:
        device, waiting, count = pulse.Device(pulse.SINK, _PLAYED_AHEAD, records=False), deque([0], _WATCHED_CHUNKS), 0
        start(capture)
        while not is_over.is_set():
            waiting.append(chunks.qsize())
            if backlog := waiting[-1] if waiting[-1] > _MOST_WAITING else max(0, min(waiting) - 1):
                with suppress(queue.Empty):
                    for _ in range(backlog):
                        chunks.get_nowait()
                waiting.append(0)
            chunk, delay = chunks.get()
            device.write(stream.process(chunk))
            if (count := count + 1) == _SETTLING_CHUNKS:
                announce(source, delay + (stream.latency + _CHUNK) / pulse.RATE + device.delay())

    def start(task: Callable[[], None]) -> threading.Thread:
        """On a thread of its own, as a call into libpulse cannot be interrupted."""

        def run() -> None:
            try:
                task()
            except Exception as error:
                failures.put(error)

        (thread := threading.Thread(target=run, daemon=True)).start()
        return thread

    with pulse.virtual_source():
        player = start(play)
        try:
            # When a device goes, the server moves its streams to another, such as the loudspeakers.
            while not (gone := {source, pulse.SOURCE}.difference(pulse.sources())):
                with suppress(queue.Empty):
                    raise failures.get(timeout=_LOOK_SECONDS)
            raise OSError(f"the source {min(gone)!r} has gone")
        finally:
            is_over.set()
            player.join(_LOOK_SECONDS)
