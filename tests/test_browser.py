"""examples/browser in a real Chromium, as `make browser` serves it."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile as sf
import soxr
from playwright.sync_api import expect, sync_playwright

from tests.helpers import RATE, ROOT, decibels, noisy_copy, program, sdr, streamed
from tests.media.making import lag
from tests.media.probing import ffmpeg

FAKE_MICROPHONE = ("--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream")
MARKUP = "<img src=x onerror=alert(1)>"
DROP = """(files) => {
    const dataTransfer = new DataTransfer();
    for (const [name, bytes] of files) dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
    document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}));
}"""
# Measures what goes to the speakers.
TAP = """
const connect = AudioNode.prototype.connect;
AudioNode.prototype.connect = function (to) {
    if (to instanceof AudioDestinationNode) connect.call(this, (window.tap = new AnalyserNode(this.context)));
    return connect.call(this, to);
};
window.played = () => {
    const samples = new Float32Array(2048);
    tap.getFloatTimeDomainData(samples);
    return Math.hypot(...samples);
};
"""

# As Firefox does with such a microphone.
AT_44_KHZ = """
window.AudioContext = class extends AudioContext {
    constructor(options) { super({ sampleRate: 44100, ...options }); }
    createMediaStreamSource(stream) {
        if (this.sampleRate !== 44100) throw new DOMException("another rate", "NotSupportedError");
        return super.createMediaStreamSource(window.microphoneStream = stream);
    }
};
"""

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def address():
    program("npm")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    installed = ("-o", f"{sys.prefix}/installed", f"VENV={sys.prefix}")
    server = subprocess.Popen(["make", "browser", f"PORT={port}", *installed], cwd=ROOT, start_new_session=True)
    while server.poll() is None:
        with socket.socket() as client:
            if not client.connect_ex(("127.0.0.1", port)):
                break
        time.sleep(0.2)
    assert server.poll() is None
    yield f"http://127.0.0.1:{port}/"
    os.killpg(server.pid, signal.SIGTERM)
    server.wait()


@contextmanager
def opened(address, *flags, script="", questions=None):
    """At a phone's width. It may raise no error and ask no other server. Its dialogs go in `questions`."""
    path = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser, faults = playwright.chromium.launch(executable_path=path, args=flags), []
        page = browser.new_page(viewport={"width": 320, "height": 640})
        page.on("pageerror", lambda fault: faults.append(fault))
        page.on("dialog", lambda x: (faults if questions is None else questions).append(x.type) or x.dismiss())
        page.context.on("request", lambda request: address in request.url or faults.append(request.url))
        page.on("filechooser", lambda _: None)  # Playwright takes a moment to start catching them
        page.add_init_script(TAP + script)
        page.goto(address)
        expect(page.get_by_role("status")).to_have_text("Ready.")
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") <= 320
    assert not faults


def saved(page):
    with page.expect_download() as download:
        page.get_by_role("link", name="Save the result").press("Enter")
    return download.value.suggested_filename, *sf.read(download.value.path())


def test_a_file_is_cleaned_heard_and_saved_by_keyboard(address, tmp_path, clean, noisy):
    x = soxr.resample(np.tile(np.c_[noisy, noisy_copy(clean, 5, 1)], (4, 1)), RATE, 48_000) / 2
    sf.write(tmp_path / f"{MARKUP}.wav", x, 48_000, "FLOAT")
    with opened(address) as page:
        page.keyboard.press("Tab")
        expect(page.get_by_role("button", name="Choose a file")).to_be_focused()
        with page.expect_file_chooser() as chooser:
            page.keyboard.press("Enter")
        chooser.value.set_files(tmp_path / f"{MARKUP}.wav")
        page.wait_for_function("() => (share => 0 < share && share < 1)(document.querySelector('progress').value)")
        expect(page.get_by_role("status")).to_have_text(f"Done: {MARKUP}.wav")
        player = page.locator("audio")
        result = player.evaluate("async (sound) => { sound.currentTime = 5; await sound.play(); return sound.src; }")
        page.get_by_label("Result", exact=True).press("ArrowLeft")
        page.wait_for_function(
            "([sound, old]) => sound.src !== old && !sound.paused", arg=[player.element_handle(), result]
        )
        assert 5 <= player.evaluate("(sound) => sound.currentTime") < 12
        page.evaluate(DROP, [["notes.txt", list(b"only words")]])
        expect(page.get_by_role("alert")).to_contain_text("notes.txt is not audio")
        name, speech, rate = saved(page)  # the fault has lost nothing
    assert (name.endswith("-clean.wav"), rate, speech.shape) == (True, 48_000, x.shape)
    assert decibels((speech - streamed(x, 48_000))[:-3000], speech) < -50
    assert sdr(clean, soxr.resample(speech[:, 0], rate, RATE)[: len(clean)]) > sdr(clean, noisy) + 6


def test_a_microphone_at_another_rate_is_cleaned_heard_and_saved(address, tmp_path, dry):
    speech = np.r_[dry, np.zeros(20 * RATE)]
    noise = (noisy_copy(speech) - speech) * dry.std() / speech.std()
    sf.write(tmp_path / "room.wav", soxr.resample((speech + noise) / 2, RATE, 48_000), 48_000)
    fake = ("--use-fake-device-for-media-stream", f"--use-file-for-fake-audio-capture={tmp_path / 'room.wav'}")
    with opened(address, *fake, "--use-fake-ui-for-media-stream", script=AT_44_KHZ) as page:
        page.get_by_role("button", name="Turn on the microphone").press("Enter")
        page.wait_for_function("() => document.querySelector('meter').value > 0.8")
        page.wait_for_timeout(5000)
        loudest = {}
        for sound in ("Input", "Result"):
            page.get_by_label(sound, exact=True).check()
            page.wait_for_timeout(400)
            loudest[sound] = max(page.wait_for_timeout(30) or page.evaluate("played()") for _ in range(10))
        page.get_by_role("button", name="Turn off the microphone").press("Enter")
        _, result, rate = saved(page)
    assert loudest["Input"] > 5 * loudest["Result"] > 0
    result = soxr.resample(result, rate, RATE)
    # A busy machine drops some of the fake microphone's buffers, so each half second is lined up by itself.
    pieces = [dry[at : at + RATE // 2] for at in range(RATE // 2, 5 * RATE // 2, RATE // 2)]
    found = [result[np.correlate(result[: 5 * RATE], piece).argmax() :][: len(piece)] for piece in pieces]
    assert np.median(list(map(sdr, pieces, found))) > 7
    assert decibels(result[-RATE:], noise[-RATE:] / 2) < -15


def test_a_slip_does_not_end_a_long_job(address, tmp_path, noisy):
    sf.write(tmp_path / "long.wav", np.tile(noisy, 8), RATE)
    with opened(address, "--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream=deny") as page:
        page.locator("#file").set_input_files(tmp_path / "long.wav")
        expect(page.get_by_role("status")).to_have_text("Cleaning long.wav…")
        page.get_by_role("button", name="Turn on the microphone").click()
        expect(page.get_by_role("alert")).to_contain_text("The microphone was refused")
        page.evaluate(DROP, [["notes.txt", list(b"only words")]])
        expect(page.get_by_role("alert")).to_contain_text("notes.txt is not audio")
        expect(page.get_by_role("status")).to_have_text("Done: long.wav")
        page.evaluate(DROP, [["notes.txt", list(b"only words")]])
        expect(page.get_by_role("status", include_hidden=True)).to_have_text("")
        expect(page.locator("#finished")).to_contain_text("long.wav")


@pytest.mark.parametrize("name", ["talk.mp4", "talk.webm"])
def test_a_videos_sound_is_saved_alone_and_in_sync(address, tmp_path, noisy_file, clean, name):
    picture = ("-f", "lavfi", "-i", "testsrc=duration=6:size=64x48:rate=10")
    ffmpeg(*picture, "-itsoffset", 1.5, "-i", noisy_file, "-ar", 48_000, tmp_path / name)
    with opened(address) as page:
        page.locator("#file").set_input_files(tmp_path / name)
        expect(page.locator("#note")).to_contain_text("Only the sound is saved")
        _, speech, rate = saved(page)
    played = ffmpeg("-i", tmp_path / name, "-af", f"aresample={RATE}:async=1:first_pts=0", "-f", "f32le", "-")
    late = lag(clean, np.frombuffer(played, "<f4"))
    assert lag(clean, soxr.resample(speech, rate, RATE)) == pytest.approx(late, abs=0.01 * RATE)
    assert late > RATE


def test_each_file_that_cannot_be_cleaned_whole_gets_a_true_message(address, tmp_path, noisy_file):
    ffmpeg("-i", noisy_file, flac := tmp_path / "cut.flac")
    flac.write_bytes(flac.read_bytes()[: flac.stat().st_size // 2])
    ffmpeg("-i", noisy_file, "-c:a", "alac", tmp_path / "lossless.m4a")
    ffmpeg("-f", "lavfi", "-i", "testsrc=duration=1:size=64x48", tmp_path / "mute.mp4")
    with opened(address) as page:
        for name, message in (
            ("lossless.m4a", "(alac)"),
            ("mute.mp4", "mute.mp4 has no sound"),
            ("cut.flac", "damaged"),
        ):
            page.locator("#file").set_input_files(tmp_path / name)
            expect(page.locator("main")).to_contain_text(message)
            expect(page.locator("main")).to_contain_text(name)
        page.evaluate(DROP, [[name, list(noisy_file.read_bytes())] for name in ("a.wav", "b.wav")])
        expect(page.locator("#note")).to_contain_text("left out b.wav")


def test_a_take_is_whole_on_a_busy_device_and_is_not_lost_without_a_question(address):
    questions = []
    with opened(address, *FAKE_MICROPHONE, script=AT_44_KHZ, questions=questions) as page:
        page.get_by_role("button", name="Turn on the microphone").click()
        expect(page.get_by_role("status")).to_contain_text("Listening")
        page.workers[0].evaluate("() => { for (const end = Date.now() + 3000; Date.now() < end; ); }")
        expect(page.get_by_role("alert")).to_contain_text("cannot keep up")
        recorded = page.evaluate("tap.context.currentTime")
        # A double click, and at once a switch between the sounds.
        page.evaluate(
            "() => ['#microphone', '#microphone', '[value=input]'].map(x => document.querySelector(x).click())"
        )
        expect(page.get_by_role("status")).to_have_text("Done: microphone")
        page.evaluate("location.reload()")
        _, take, rate = saved(page)
        assert (questions, len(take) / rate > recorded - 0.3 > 2) == (["confirm", "beforeunload"], True)
        page.get_by_role("button", name="Turn on the microphone").click()
        expect(page.get_by_role("status")).to_contain_text("Listening")
        page.evaluate("microphoneStream.getTracks()[0].dispatchEvent(new Event('ended'))")
        expect(page.locator("#note")).to_contain_text("disconnected")
    assert len(questions) == 2
