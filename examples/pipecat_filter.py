"""A noise filter for a Pipecat voice agent. Give it to the transport:

    TransportParams(audio_in_enabled=True, audio_in_filter=RVAEFilter())

It needs `pip install pipecat-ai`.
"""

import asyncio

import numpy as np
from pipecat.audio.filters.base_audio_filter import BaseAudioFilter
from pipecat.frames.frames import FilterControlFrame, FilterEnableFrame

from keras_rvae import LiveEnhancer


class RVAEFilter(BaseAudioFilter):
    """For one channel of 16-bit samples. It takes the options of `LiveEnhancer`."""

    def __init__(self, **options):
        self._options, self._is_on = options, True

    async def start(self, sample_rate: int):
        self._stream = LiveEnhancer(sample_rate, **self._options)
        await asyncio.to_thread(self._stream.process, np.zeros(sample_rate // 10, np.int16))  # This loads the model.
        self._stream.reset()

    async def stop(self):
        self._stream.reset()

    async def process_frame(self, frame: FilterControlFrame):
        if isinstance(frame, FilterEnableFrame) and frame.enable != self._is_on:
            self._is_on = frame.enable
            self._stream.reset()

    async def filter(self, audio: bytes) -> bytes:
        return self._stream.process(np.frombuffer(audio, np.int16)).tobytes() if self._is_on else audio
