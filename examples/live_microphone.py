"""Enhance from the microphone to the speakers: python live_microphone.py [NOISY]

It needs `pip install sounddevice`, and headphones against feedback. With a file, or where there is no sound
card, it takes that file or the bundled clip at the pace of real time, and writes live.wav.
"""

import sys
import time

import numpy as np
import soundfile

from keras_rvae import LiveEnhancer, datasets

CHUNK_SECONDS = 0.008


def sound_card():
    try:
        import sounddevice

        sounddevice.check_input_settings(channels=1)
        sounddevice.check_output_settings(channels=1)
    except Exception as error:  # the package, PortAudio or a device may be missing
        print(f"no sound card ({error})")
        return None
    return sounddevice


def from_the_microphone(sounddevice):
    rate = int(sounddevice.query_devices(kind="input")["default_samplerate"])
    stream, size = LiveEnhancer(sample_rate=rate), round(CHUNK_SECONDS * rate)
    stream.process(np.zeros((size, 1), np.float32))  # loads the model before the sound starts
    stream.reset()
    with sounddevice.Stream(rate, size, channels=1, dtype="float32", latency="low") as card:
        ours, cards = 1000 * (stream.latency + size) / rate, 1000 * sum(card.latency)
        print(f"listening, {ours + cards:.0f} ms late, {cards:.0f} of them in the sound card: Ctrl-C ends it")
        try:
            while True:
                card.write(stream.process(card.read(size)[0]))
        except KeyboardInterrupt:
            card.write(stream.flush())


def from_a_recording(samples, rate):
    stream, size = LiveEnhancer(sample_rate=rate), round(CHUNK_SECONDS * rate)
    chunks, started = [], time.monotonic()
    for start in range(0, len(samples), size):
        time.sleep(max(0.0, started + start / rate - time.monotonic()))
        chunks.append(stream.process(samples[start : start + size]))
    soundfile.write("live.wav", np.concatenate([*chunks, stream.flush()])[stream.latency :], rate)
    print(f"wrote live.wav: {len(samples) / rate:.1f} s of audio")


if len(sys.argv) > 1:
    from_a_recording(*soundfile.read(sys.argv[1]))
elif card := sound_card():
    from_the_microphone(card)
else:
    sample = datasets.load_sample()
    from_a_recording(sample.noisy, sample.sample_rate)
