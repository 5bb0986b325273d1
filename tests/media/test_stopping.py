"""Interrupts, faults and outputs that are in the way: no file is left broken, and none is lost."""

import io
import os
import select
import signal
import stat
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from keras_rvae.media.jobs import plan_jobs
from keras_rvae.pipeline import conversion
from tests.helpers import run_python
from tests.media.making import copy, make, read, sweep

ENHANCE = (sys.executable, "-m", "keras_rvae", "enhance")
INTERRUPTED_AT_MANY_MOMENTS = """
import gc, signal, sys, time
from pathlib import Path
from tests.media.making import copy

source, output = map(Path, sys.argv[1:])
signal.signal(signal.SIGINT, signal.default_int_handler)
copy(source, output)
started = time.monotonic()
copy(source, output)
seconds, size = time.monotonic() - started, output.stat().st_size
# A timer's signal arrives while C code runs, as a user's does. Its handler passes it on as Ctrl-C.
signal.signal(signal.SIGALRM, signal.getsignal(signal.SIGINT))
stopped = 0
for moment in range(1, 61):
    output.unlink(missing_ok=True)
    gc.collect()  # Python drops an interrupt that falls in a finalizer, such as that of the last round's thread.
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds * moment / 60)
        copy(source, output)
        assert signal.setitimer(signal.ITIMER_REAL, 0)[0] > 0, "an interrupt was ignored"
    except KeyboardInterrupt:
        stopped += not output.exists()
    assert [path.stat().st_size for path in output.parent.iterdir()] in ([], [size])
print(stopped)
"""


@pytest.mark.parametrize(("before", "after"), [("mp4", "mp4"), ("mp4", "mkv"), ("mkv", "mov"), ("wav", "flac")])
def test_an_interrupt_at_any_moment_stops_it_and_leaves_nothing(tmp_path, before, after):
    options = {} if before == "wav" else {"video": True, "codec": "alac"}
    source = make(tmp_path / f"a.{before}", sweep(8), **options)
    result = run_python("-c", INTERRUPTED_AT_MANY_MOMENTS, source, tmp_path / "out" / f"b.{after}")
    assert result.returncode == 0, result.stderr
    assert int(result.stdout) > 10


def test_an_interrupt_does_not_stop_the_next_write(tmp_path):
    def interrupted(chunks):
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.5)
        yield from chunks

    source, before = make(tmp_path / "a.wav", sweep()), signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        copy(source, tmp_path / "b.wav", change=interrupted)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    copy(source, tmp_path / "c.wav")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.wav", "c.wav"]


def test_the_command_stops_while_it_waits_for_a_silent_pipe(tmp_path):
    content, pipes = (
        make(tmp_path / "a.wav", sweep(2)).read_bytes(),
        dict.fromkeys(("stdin", "stderr"), subprocess.PIPE),
    )
    with subprocess.Popen([*ENHANCE, "-", "-o", tmp_path / "out" / "b.wav", "--live"], **pipes) as process:
        process.stdin.write(content[: len(content) // 2])
        process.stdin.flush()
        while process.poll() is None and not any(tmp_path.glob("out/*")):
            time.sleep(0.01)
        time.sleep(2)
        process.terminate()
        assert (process.wait(), process.stderr.read()) == (130, b"interrupted\n")
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize(("ignores_case", "status"), [(True, "failed"), (False, "pending")])
def test_outputs_that_differ_only_in_case_both_fail_where_the_disk_ignores_it(
    tmp_path, monkeypatch, ignores_case, status
):
    def exists(path):
        names = os.listdir(os.path.dirname(path))
        return (
            os.path.basename(path).lower() in map(str.lower, names) if ignores_case else os.path.basename(path) in names
        )

    sources = [make(tmp_path / name, sweep(0.1)) for name in ("Talk.wav", "talk.flac", "other.wav")]
    monkeypatch.setattr(os.path, "exists", exists)
    assert [job.status for job in plan_jobs(sources, tmp_path / "out", "wav", force=False)] == [
        status,
        status,
        "pending",
    ]


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_the_command_stops_on_each_signal(tmp_path, name):
    source, number = make(tmp_path / "a.mkv", np.tile(sweep(6), 20), video=True, codec="alac"), getattr(signal, name)
    command = [*ENHANCE, source, "-o", tmp_path / "out" / "b.mkv", "--live"]
    options = {"stderr": subprocess.PIPE, "text": True, "preexec_fn": lambda: signal.signal(number, signal.SIG_DFL)}
    with subprocess.Popen(command, **options) as process:
        while process.poll() is None and not any(path.stat().st_size for path in tmp_path.glob("out/*")):
            time.sleep(0.01)
        process.send_signal(number)
        assert (process.communicate()[1], process.returncode) == ("interrupted\n", 130)
    assert not list((tmp_path / "out").iterdir())


def test_an_unforeseen_fault_in_one_file_does_not_end_a_folder(cli, tmp_path, monkeypatch):
    def faulty(destination, *arguments):
        return {}["key"] if destination.name == "a.wav" else write_audio(destination, *arguments)

    write_audio = conversion.write_audio
    monkeypatch.setattr(conversion, "write_audio", faulty)
    sources = [make(tmp_path / name, sweep(0.3)) for name in ("a.wav", "b.wav")]
    status, out, err = cli("enhance", *sources, "-o", tmp_path / "out", "--live")
    assert (status, out[:31], "a.wav: unexpected KeyError" in err) == (1, "1 enhanced, 0 skipped, 1 failed", True)


@pytest.mark.parametrize("kind", ["wav", "mp3", "mp4", "mkv"])
def test_an_output_that_cannot_be_written_is_named(tmp_path, kind):
    source, output = make(tmp_path / "a.mp4", sweep(), video=True), tmp_path / "out" / f"b.{kind}"
    script = (
        "import resource, sys; from keras_rvae.cli import main; resource.setrlimit(resource.RLIMIT_FSIZE, (9000,) * 2)"
    )
    result = run_python("-c", f"{script}; sys.exit(main())", "enhance", source, "-o", output, "--live")
    assert (result.returncode, f"cannot write {output}: File too large" in result.stderr) == (1, True)
    assert not list(output.parent.iterdir())


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("- -o s.wav --force < s.wav", "never overwritten"),
        ("s.wav -o - >> s.wav", "never overwritten"),
        ("- -o b.wav <&-", "standard input, which is closed"),
        ("s.wav -o - >&-", "standard output, which is closed"),
    ],
)
def test_a_redirection_that_cannot_work_is_refused(tmp_path, line, cause):
    before = make(tmp_path / "s.wav", sweep(0.5)).read_bytes()
    result = subprocess.run(["sh", "-c", f'"$@" --live {line}', "sh", *ENHANCE], cwd=tmp_path, capture_output=True)
    assert result.returncode
    assert (cause in result.stderr.decode(), b"Traceback" in result.stderr) == (True, False)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_an_output_keeps_its_mode_and_a_link_its_target(tmp_path):
    (target := tmp_path / "private.wav").touch(0o600)
    (link := tmp_path / "link.wav").symlink_to(target)
    copy(source := make(tmp_path / "a.wav", sweep(0.5)), link)
    assert (link.is_symlink(), stat.S_IMODE(target.stat().st_mode)) == (True, 0o600)
    np.testing.assert_array_equal(read(target)[0], read(source)[0])


def test_pipes_that_say_they_can_seek_still_stream(tmp_path, monkeypatch):
    class AsOnWindows(io.FileIO):
        def seekable(self):
            return True

    monkeypatch.setitem(sys.modules, "fcntl", None)
    content, (source, feed), (tap, sink) = make(tmp_path / "a.wav", sweep(0.2)).read_bytes(), os.pipe(), os.pipe()
    with AsOnWindows(source, "r") as reader, AsOnWindows(sink, "w") as writer:
        (thread := threading.Thread(target=copy, args=(reader, writer), daemon=True)).start()
        os.write(feed, content[:4044])
        assert select.select([tap], [], [], 60)[0]
        os.write(feed, content[4044:])
        os.close(feed)
        thread.join()
    with open(tap, "rb") as received:
        assert received.read()[44:] == content[44:]
