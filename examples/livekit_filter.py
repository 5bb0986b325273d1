"""A noise filter for a LiveKit voice agent. Give one to each session, or to an `rtc.AudioStream`:

    room_io.RoomOptions(audio_input=room_io.AudioInputOptions(noise_cancellation=RVAEProcessor()))

It needs `pip install livekit-agents`.
"""

import numpy as np
from livekit import rtc

from keras_rvae import LiveEnhancer


class RVAEProcessor(rtc.FrameProcessor[rtc.AudioFrame]):
    """It takes the options of `LiveEnhancer`."""

    def __init__(self, **options):
        self._options, self._is_on, self._form = options, True, None

    @property
    def enabled(self) -> bool:
        return self._is_on

    @enabled.setter
    def enabled(self, value: bool) -> None:
        self._is_on, self._form = value, self._form if value == self._is_on else None

    def _process(self, frame: rtc.AudioFrame) -> rtc.AudioFrame:
        if self._form != (form := (frame.sample_rate, frame.num_channels)):
            self._form, self._stream = form, LiveEnhancer(frame.sample_rate, channels="joint", **self._options)
        speech = self._stream.process(np.frombuffer(frame.data, np.int16).reshape(-1, frame.num_channels))
        return rtc.AudioFrame(speech.tobytes(), *form, frame.samples_per_channel, userdata=frame.userdata)

    def _close(self) -> None:
        self._form = None
