"""`keras-rvae microphone` against a real PulseAudio of its own, whose microphone is a file."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
import scipy.signal
import soundfile as sf
import soxr

from tests.helpers import RATE, WIDE, noisy_copy, program, sdr
from tests.rooms import talk

SERVER = "module-native-protocol-unix auth-anonymous=1 socket={}/socket"
MODULES = [
    "module-null-sink sink_name=room rate=48000 channels=1 norewinds=1",
    "module-remap-source master=room.monitor source_name=mic",
]


@contextmanager
def running(*command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


def pactl(*arguments):
    return subprocess.run([program("pactl"), *arguments], capture_output=True, text=True).stdout


@pytest.fixture
def server(monkeypatch):
    """A socket's path must be short."""
    with tempfile.TemporaryDirectory() as folder:
        for name in ("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"):
            monkeypatch.setenv(name, folder)
        monkeypatch.setenv("PULSE_SERVER", f"unix:{folder}/socket")
        loads = [f"--load={line}" for line in (*MODULES, SERVER.format(folder))]
        with running(program("pulseaudio"), "-n", "--exit-idle-time=-1", *loads, stderr=subprocess.DEVNULL) as process:
            while not pactl("info") and process.poll() is None:
                time.sleep(0.05)
            pactl("set-default-source", "mic")
            yield process


@contextmanager
def microphone(*flags):
    """It yields once the command has said that it runs."""
    command = (sys.executable, "-m", "keras_rvae", "microphone", *flags)
    with running(*command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.line = process.stdout.readline()
        yield process


def test_it_is_cleaner_and_stays_prompt_after_a_stall_and_leaves_nothing(server, tmp_path):
    clean = soxr.resample(talk("0920", "0890"), RATE, WIDE)
    sf.write(tmp_path / "noisy.wav", noisy := soxr.resample(noisy_copy(talk("0920", "0890"), 5), RATE, WIDE), WIDE)
    before = pactl("list", "short", "modules")
    with microphone() as process, ExitStack() as stack:
        assert 40 < int(re.match(r"cleaning mic, (\d+) ms late", process.line)[1]) < 150
        arrivals = []
        for source in ("mic", "keras_rvae"):
            parec = ("parec", "-d", source, "--format=float32le", "--channels=1", "--rate=48000", "--latency-msec=10")
            arrivals.append((stack.enter_context(running(*parec, stdout=subprocess.PIPE)).stdout, [], []))
            os.set_blocking(arrivals[-1][0].fileno(), False)
        player = stack.enter_context(running("paplay", "-d", "room", "--latency-msec=200", tmp_path / "noisy.wav"))
        started, signals = time.monotonic(), [(6, signal.SIGCONT), (5, signal.SIGSTOP)]
        while player.poll() is None:
            if signals and time.monotonic() - started > signals[-1][0]:
                process.send_signal(signals.pop()[1])
            for pipe, blocks, times in arrivals:
                if block := pipe.read():
                    blocks.append(block)
                    times.append(time.monotonic())
            time.sleep(0.002)
        process.terminate()
        assert (process.communicate()[1], process.returncode) == ("interrupted\n", 130)
    assert pactl("list", "short", "modules") == before

    def found(piece, blocks, times):
        """The piece as it was recorded, and when it arrived."""
        sound = np.frombuffer(data := b"".join(blocks), np.float32, len(data) // 4)
        at = scipy.signal.correlate(sound, piece, "valid").argmax()
        return sound[at : at + len(piece)], times[np.searchsorted(np.cumsum(list(map(len, blocks))), 4 * at)]

    for seconds in ((1, 1.5, 2, 3, 3.5), (7.5, 8, 8.5, 9.5, 10)):
        pieces = [slice(round(start * WIDE), round((start + 0.4) * WIDE)) for start in seconds]
        heard = [[found(clean[piece], *arrival[1:]) for arrival in arrivals] for piece in pieces]
        assert 0.03 < np.median([after[1] - first[1] for first, after in heard]) < 0.15
        gains = [sdr(clean[x], after[0]) - sdr(clean[x], noisy[x]) for x, (_, after) in zip(pieces, heard, strict=True)]
        assert np.median(gains) > 3


def test_a_second_one_is_refused_and_what_a_killed_one_left_is_replaced(server):
    with microphone("--source", "mic"), microphone() as second:
        assert ("exists already" in second.stderr.read(), second.wait()) == (True, 1)
    pactl("set-default-source", "keras_rvae")
    with microphone() as third:
        assert third.line.startswith("cleaning mic,")
        assert pactl("list", "short", "modules").count("keras_rvae.pid") == 2
        pactl("unload-module", "0")
        assert (re.search("has gone|server failed", third.stderr.read()) is not None, third.wait()) == (True, 1)
    assert "keras_rvae" not in pactl("list", "short", "modules")


def test_a_wrong_source_no_server_and_another_system_each_get_one_line(server, cli, monkeypatch):
    assert cli("microphone", "--source", "no") == (
        1,
        "",
        "error: there is no source 'no': the server has room.monitor, mic\n",
    )
    server.kill()
    server.wait()
    for platform, cause in (("linux", "no PulseAudio or PipeWire server is running"), ("darwin", "on Linux")):
        monkeypatch.setattr(sys, "platform", platform)
        status, _, err = cli("microphone")
        assert (status, cause in err, err.count("\n")) == (1, True, 1)
