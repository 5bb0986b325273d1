"""The listening page in a real Firefox, which Playwright cannot drive."""

import socket

import numpy as np
import pytest
from marionette_driver import By, Wait
from marionette_driver.marionette import Marionette

from keras_rvae import Separation
from tests.helpers import RATE, program

PLAYING = "return [...document.querySelectorAll('audio')].map((sound) => sound.paused ? null : sound.currentTime)"
WITHOUT_A_SOUND_CARD = {"media.cubeb.force_mock_context": True}


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = unused.getsockname()[1]
    log = str(tmp_path_factory.mktemp("firefox") / "log")
    browser = Marionette(
        bin=program("firefox-esr", "firefox"), port=port, headless=True, prefs=WITHOUT_A_SOUND_CARD, gecko_log=log
    )
    browser.start_session()
    yield browser
    browser.cleanup()


def until(browser, index, least, most=np.inf):
    """The place of sound `index` once it plays within these seconds."""

    def place(browser):
        seconds = browser.execute_script(PLAYING)[index]
        return seconds if seconds is not None and least < seconds < most else None

    return Wait(browser, 20, 0.02).until(place)


def test_it_plays_switches_seeks_and_plays_again_from_the_end(firefox, tmp_path, clean, noisy):
    speech, noise = (np.resize(part, 8 * RATE + 7) for part in (clean, noisy - clean))
    Separation(speech, noise, np.ones((513, 1)), np.zeros(1), RATE).to_html(tmp_path / "talk.html")
    firefox.navigate((tmp_path / "talk.html").as_uri())
    play, choices = firefox.find_element(By.ID, "play"), firefox.find_elements(By.CLASS_NAME, "choice")
    play.click()
    before = until(firefox, 1, 0.3)
    choices[2].click()
    assert firefox.execute_script(PLAYING)[2] >= before
    play.click()
    firefox.find_elements(By.CLASS_NAME, "panel")[0].click()  # in its middle
    assert firefox.execute_script(PLAYING)[0] > 3.9
    Wait(firefox, 20).until(lambda browser: browser.execute_script(PLAYING) == [None] * 3)
    choices[1].click()
    play.click()
    assert until(firefox, 1, 0.1, 3)
