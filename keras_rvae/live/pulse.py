"""A PulseAudio server, or that of PipeWire: its modules through `pactl`, and its streams through libpulse."""

import ctypes
import functools
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

RATE = 48_000
SOURCE = "keras_rvae"
"""The name of the cleaned microphone."""

SINK = f"{SOURCE}_feed"

_OWNER = "keras_rvae.pid"
_PLAYBACK, _RECORD, _FLOAT32 = 1, 2, 5
_ANY = 2**32 - 1
_ANSWER_SECONDS = 10


def pactl(*arguments: str) -> str:
    if sys.platform != "linux":
        raise OSError("a microphone needs PulseAudio or PipeWire, on Linux: here, see examples/live_microphone.py")
    if shutil.which("pactl") is None:
        raise OSError("a microphone needs PulseAudio or PipeWire, and their program pactl: install pulseaudio-utils")
    try:
        # In a session of its own, a second Ctrl-C cannot stop it from removing a module.
        options: dict[str, Any] = {"env": os.environ | {"LC_ALL": "C"}, "start_new_session": True}
        result = subprocess.run(["pactl", *arguments], capture_output=True, timeout=_ANSWER_SECONDS, **options)
    except subprocess.TimeoutExpired:
        raise OSError("the sound server does not answer") from None
    if result.returncode:
        cause = os.fsdecode(result.stderr).partition("\n")[0]
        raise OSError(f"no PulseAudio or PipeWire server is running ({cause})" if "Connection" in cause else cause)
    return os.fsdecode(result.stdout)


def sources() -> list[str]:
    return [line.split("\t")[1] for line in pactl("list", "short", "sources").splitlines()]


def chosen_source(name: str | None) -> str:
    """By default the server's own default. What a killed run has left is removed first, as it may be that."""
    for module, owner in re.findall(rf"^(\d+)\t.*{_OWNER}=(\d+)", pactl("list", "short", "modules"), re.MULTILINE)[
        ::-1
    ]:
        if os.path.exists(f"/proc/{owner}"):
            raise OSError(f"the cleaned microphone exists already: process {owner} runs it")
        pactl("unload-module", module)
    default = re.search("^Default Source: (.*)", pactl("info"), re.MULTILINE)
    if (name := name or (default[1] if default else "")) not in (known := sources()):
        raise ValueError(f"there is no source {name!r}: the server has {', '.join(known) or 'none'}")
    return name


@contextmanager
def virtual_source() -> Iterator[None]:
    """What is played into `SINK` comes out of `SOURCE`. Programs hide a sink's own monitor, so that is wrapped."""
    owner, form = f"{_OWNER}={os.getpid()}", f"rate={RATE} channels=1 format=float32le"
    modules = {
        "module-null-sink": f"""sink_name={SINK} sink_properties='device.description="keras-rvae feed" {owner}'""",
        "module-remap-source": f"source_name={SOURCE} master={SINK}.monitor "
        f"""source_properties='device.description="Cleaned microphone (keras-rvae)" {owner}'""",
    }
    with ExitStack() as stack:
        for name, options in modules.items():
            stack.callback(_unload, pactl("load-module", name, f"{options} {form}").strip())
        yield


def _unload(module: str) -> None:
    with suppress(OSError):  # A server that has gone has taken its modules along.
        pactl("unload-module", module)


class Device:
    """One channel of floats, from a source or into a sink. Only one thread may use it."""

    def __init__(self, name: str, buffered: int, *, records: bool) -> None:
        """The server holds about `buffered` samples."""
        self._library, self._error, size = _libpulse(), ctypes.c_int(), 4 * buffered
        form, sizes = (ctypes.c_uint32 * 3)(_FLOAT32, RATE, 1), (ctypes.c_uint32 * 5)(_ANY, size, _ANY, _ANY, size)
        way, error = _RECORD if records else _PLAYBACK, ctypes.byref(self._error)
        stream = self._library.pa_simple_new(
            None, b"keras-rvae", way, os.fsencode(name), b"voice", form, None, sizes, error
        )
        self._stream = ctypes.c_void_p(stream)
        self._check(stream)

    def read(self, count: int) -> np.ndarray:
        samples = np.empty(count, np.float32)
        self._transfer(self._library.pa_simple_read, samples)
        return samples

    def write(self, samples: np.ndarray) -> None:
        self._transfer(self._library.pa_simple_write, np.ascontiguousarray(samples, np.float32))

    def delay(self) -> float:
        """In seconds."""
        microseconds = self._library.pa_simple_get_latency(self._stream, ctypes.byref(self._error))
        self._check(microseconds >= 0)
        return float(microseconds / 1e6)

    def _transfer(self, function: Any, samples: np.ndarray) -> None:
        address, size = ctypes.c_void_p(samples.ctypes.data), ctypes.c_size_t(samples.nbytes)
        self._check(function(self._stream, address, size, ctypes.byref(self._error)) == 0)

    def _check(self, is_well: object) -> None:
        if not is_well:
            raise OSError(f"the sound server failed: {os.fsdecode(self._library.pa_strerror(self._error))}")


@functools.cache
def _libpulse() -> Any:
    library = ctypes.CDLL("libpulse-simple.so.0")
    library.pa_simple_new.restype, library.pa_simple_get_latency.restype = ctypes.c_void_p, ctypes.c_int64
    library.pa_strerror.restype = ctypes.c_char_p
    return library
