"""The listening page, in a real Chromium."""

import html
import re

import numpy as np
import pytest
import soundfile as sf
from playwright.sync_api import expect, sync_playwright

from keras_rvae import Separation, stft
from tests.helpers import RATE, program

MARKUP = "<img src=x onerror=alert(1)> \"&amp;' $body #?%20"
STATE = """() => [...document.querySelectorAll("audio")].map((sound) => sound.paused ? null : sound.currentTime)"""


@pytest.fixture(scope="module")
def browser():
    path = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """It may raise no error, open no dialog and ask for nothing but its own file."""
    page, faults = browser.new_page(), []
    for event in ("pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url))
    yield page
    page.close()
    assert not faults


@pytest.fixture
def parts(clean, noisy):
    return Separation(np.tile(clean, 6), np.tile(noisy - clean, 6), np.ones((513, 1)), np.zeros(1), RATE)


def playing(page):
    """Which sound plays, and where it is."""
    ((index, seconds),) = [(index, now) for index, now in enumerate(page.evaluate(STATE)) if now is not None]
    return index, seconds


def test_it_plays_switches_and_seeks(page, parts, tmp_path):
    parts.to_html(tmp_path / "talk.html")
    page.goto((tmp_path / "talk.html").as_uri())
    page.get_by_role("button", name="Play").click()
    page.wait_for_function("() => parseFloat(document.querySelector('.cursor').style.left) > 3")
    index, before = playing(page)
    page.get_by_role("button", name="Removed").click()
    assert (index, playing(page)[0]) == (1, 2)
    assert 0.3 < before <= playing(page)[1]
    page.keyboard.press("Space")
    assert page.evaluate(STATE) == [None] * 3
    picture = page.get_by_alt_text("Spectrogram: Input")
    page.evaluate("document.querySelector('audio').playbackRate = 0")  # so that it stays where it is clicked
    picture.click(position={"x": picture.bounding_box()["width"] / 2, "y": 50})
    expect(page.get_by_role("button", name="Input")).to_have_attribute("aria-pressed", "true")
    assert playing(page)[0] == 0
    for key in ("Space", "ArrowRight", "2"):
        page.keyboard.press(key)
    place = page.evaluate("document.querySelectorAll('audio')[1].currentTime")
    assert place == pytest.approx(len(parts.speech) / RATE / 2 + 1, abs=0.1)
    page.keyboard.press("Space")
    page.wait_for_function(f"() => document.querySelectorAll('audio')[1].currentTime > {place + 0.2}")


def test_after_the_end_another_sound_plays_from_the_start(page, clean, tmp_path):
    Separation(clean[:40_007], clean[:40_007], np.ones(1), np.zeros(1), RATE).to_html(tmp_path / "talk.html")
    page.goto((tmp_path / "talk.html").as_uri())
    page.get_by_role("button", name="Play").click()
    page.wait_for_function("() => document.querySelectorAll('audio')[1].ended")
    for name in ("Input", "Play"):
        page.get_by_role("button", name=name).click()
    page.wait_for_function("() => Math.abs(document.querySelector('audio').currentTime - 1) < 0.9")
    assert playing(page)[0] == 0


def test_an_index_reads_on_a_phone_and_its_pages_lead_back_and_name_their_folder(page, cli, tmp_path, noisy):
    for folder in ("monday", "tuesday"):
        (tmp_path / "in" / folder).mkdir(parents=True)
        sf.write(tmp_path / "in" / folder / "interview.wav", noisy[:RATE], RATE)
    (tmp_path / "in" / "broken.wav").write_bytes(b"RIFF")
    cli("enhance", tmp_path / "in", "-o", tmp_path / "out", "--live", "--report")
    page.set_viewport_size({"width": 340, "height": 700})
    page.goto((tmp_path / "out" / "index.html").as_uri())
    assert page.evaluate("[...document.links].map((link) => link.getClientRects().length)") == [1, 1]
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.get_by_role("link", name="tuesday").click()
    expect(page).to_have_title("tuesday/interview.wav")
    page.get_by_role("link", name="All recordings").click()
    expect(page).to_have_title("out")


def test_it_fits_a_phone_and_works_in_a_notebook(page, parts):
    page.set_viewport_size({"width": 340, "height": 800})
    page.set_content(parts._repr_html_())
    frame = page.frames[1]
    frame.get_by_role("button", name="Play").press("Enter")
    frame.wait_for_function("() => document.querySelectorAll('audio')[1].currentTime > 0.1")
    assert frame.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_folder_gets_an_index_in_which_names_stay_text(page, cli, tmp_path, noisy):
    (tmp_path / "in").mkdir()
    sf.write(tmp_path / "in" / f"{MARKUP}.wav", noisy, RATE)
    (tmp_path / "in" / "<b>broken.wav").write_bytes(b"RIFF")
    assert cli("enhance", tmp_path / "in", "-o", tmp_path / "out", "--live", "--report")[0] == 1
    page.goto((tmp_path / "out" / "index.html").as_uri())
    expect(page.locator("tr.failed")).to_contain_text("<b>broken.wav")
    page.get_by_role("link", name=MARKUP).click()
    expect(page.get_by_role("heading")).to_have_text(f"{MARKUP}.wav")
    assert (page.title(), page.locator("img").count()) == (f"{MARKUP}.wav", 3)


def test_a_long_recording_gives_a_bounded_page_that_says_which_part_it_shows(clean, noisy):
    """More was removed in its first minute, but nobody speaks there."""
    seconds = np.arange(300 * RATE) / RATE
    speech = np.resize(clean, (2, len(seconds))) * [[0], [1]] * (seconds > 60)
    noise = np.resize(noisy - clean, speech.shape) * np.select([seconds < 60, np.abs(seconds - 215) < 15], [2, 1], 0.1)
    shown = html.unescape(Separation(speech, noise, np.ones(1), np.zeros(1), RATE)._repr_html_())
    assert re.search("30 s from 3:(19|20) of 5:00, where the most was changed, channel 2 of 2.", shown)
    assert len(shown) < 6e6


def test_an_stft_or_silence_can_be_listened_to(noisy):
    for speech in (stft(noisy), np.zeros(1, np.int16)):
        assert "The whole recording" in Separation(speech, speech, np.ones(1), np.zeros(1), RATE)._repr_html_()


def test_a_page_of_the_users_is_never_overwritten(cli, tmp_path, noisy_file):
    (tmp_path / "out").mkdir()
    for name in ("index.html", "noisy.wav.html"):
        (tmp_path / "out" / name).write_text("mine")
    assert cli("enhance", noisy_file, "-o", tmp_path / "out", "--live", "--report")[2].count("was kept") == 2
    assert [path.read_text() for path in (tmp_path / "out").glob("*.html")] == ["mine", "mine"]
