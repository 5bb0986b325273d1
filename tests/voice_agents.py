"""The filters for Pipecat and LiveKit inside the real packages, with no server.

They need an environment of their own, so the suite does not collect this file, and `.ci/run` names it.
"""

import asyncio
import runpy
from pathlib import Path

import numpy as np
from livekit import rtc
from livekit.agents import room_io
from pipecat.frames.frames import FilterEnableFrame, InputAudioRawFrame
from pipecat.tests.utils import SleepFrame, run_test
from pipecat.transports.base_input import BaseInputTransport
from pipecat.transports.base_transport import TransportParams

from keras_rvae import LiveEnhancer, datasets, metrics

EXAMPLES = Path(__file__).parent.parent / "examples"
NOISY, CLEAN, RATE = datasets.load_sample()
CHUNKS = np.int16(NOISY[: 4 * RATE] * 32767).reshape(-1, RATE // 100)


def gain_db(samples):
    speech = np.frombuffer(samples, np.int16)[LiveEnhancer(RATE).latency :]
    assert len(samples) == CHUNKS.nbytes
    return metrics.si_sdr(CLEAN[: len(speech)], speech) - metrics.si_sdr(CLEAN[: len(speech)], NOISY[: len(speech)])


class ClipTransport(BaseInputTransport):
    async def start(self, frame):
        await super().start(frame)
        await self.set_transport_ready(frame)
        for chunk in CHUNKS:
            await self.push_audio_frame(InputAudioRawFrame(chunk.tobytes(), RATE, 1))


def test_pipecat():
    own = runpy.run_path(EXAMPLES / "pipecat_filter.py")["RVAEFilter"]()
    transport = ClipTransport(TransportParams(audio_in_enabled=True, audio_in_filter=own))
    sent, expected = [SleepFrame(2), FilterEnableFrame(False)], [InputAudioRawFrame] * len(CHUNKS)
    frames, _ = asyncio.run(run_test(transport, frames_to_send=sent, expected_down_frames=expected, start_timeout=60))
    assert gain_db(b"".join(frame.audio for frame in frames)) > 4
    assert asyncio.run(own.filter(b"as it was")) == b"as it was"


def test_livekit():
    async def through_a_track():
        source, heard = rtc.AudioSource(RATE, 1, queue_size_ms=0), b""
        track = rtc.LocalAudioTrack.create_audio_track("microphone", source)
        stream = rtc.AudioStream.from_track(
            track=track, sample_rate=RATE, noise_cancellation=options.noise_cancellation
        )
        for chunk in CHUNKS:
            await source.capture_frame(rtc.AudioFrame(chunk.tobytes(), RATE, 1, len(chunk)))
            heard += bytes((await anext(stream)).frame.data)
        await stream.aclose()
        await source.aclose()
        return heard

    own = runpy.run_path(EXAMPLES / "livekit_filter.py")["RVAEProcessor"]()
    options = room_io.RoomOptions(audio_input=room_io.AudioInputOptions(noise_cancellation=own)).audio_input
    assert gain_db(asyncio.run(through_a_track())) > 4
    own.enabled = False
    assert asyncio.run(through_a_track()) == CHUNKS.tobytes()
