"""The data page's separated signals, in a browser."""

import base64
import io

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect
from scipy.io import wavfile

import pcdoa
from benchmarks.recordings import npz
from pcdoa.io import EXAMPLES

pytestmark = pytest.mark.pages

PLAYING = "[...document.querySelectorAll('audio')].map((one) => !one.paused)"


def played(audio):
    return wavfile.read(io.BytesIO(base64.b64decode(audio.get_attribute("src").partition(",")[2])))


def test_the_tunes_play_one_at_a_time_and_are_saved_as_the_library_writes_them(tab, tmp_path):
    page = tab.open("/data?compare=")
    expect(page.locator("#card-signals")).to_be_hidden()
    page.get_by_text("Simulated examples").click()
    page.get_by_role("button", name="two tunes").click()
    players = page.locator("#players audio")
    expect(players).to_have_count(3)
    expect(page.locator("#players")).to_contain_text("Source 2, at 14.0°")
    for number in (0, 2):
        players.nth(number).evaluate("(audio) => audio.play()")
    tab.until(lambda: page.evaluate(PLAYING) == [False, False, True], "one sound alone")
    assert players.first.evaluate("(audio) => audio.duration") == pytest.approx(3)

    example = EXAMPLES["simulated-tunes.wav"]
    (tmp_path / example.name).write_bytes(example.make())
    pcdoa.analyse(tmp_path / example.name, signals=tmp_path / "heard.wav", **example.choices.given())
    written = wavfile.read(tmp_path / "heard.wav")[1]
    saved = wavfile.read(io.BytesIO(tab.download(page.get_by_role("button", name="WAV", exact=True))))[1]
    assert saved == pytest.approx(written, abs=1e-3)
    for source in (0, 1):
        assert np.corrcoef(played(players.nth(source + 1))[1], written[:, source])[0, 1] > 0.999

    found = Axe().run(page, context="#card-signals").response["violations"]
    assert [one["id"] for one in found if one["impact"] in ("serious", "critical")] == []
    page.set_viewport_size({"width": 360, "height": 740})
    tab.until(lambda: page.evaluate("document.documentElement.scrollWidth") <= 360, "a page that fits a phone")


def test_radio_signals_have_a_spectrum_and_a_download_and_go_with_their_file(tab):
    page = tab.open("/data?compare=")
    X = pcdoa.simulate(pcdoa.Scene(K=3, M=4, D=30, first_deg=-20, sep_deg=35, snapshots=100)).X
    file = {"name": "radio.npz", "mimeType": "application/octet-stream"}
    page.locator("#upload input").set_input_files(file | {"buffer": npz(X=X, d=0.5)})
    expect(page.locator("#signals .legend")).to_contain_text("Source 2")
    expect(page.locator("audio")).to_have_count(0)
    saved = np.load(io.BytesIO(tab.download(page.get_by_role("button", name="NPY", exact=True))))
    assert np.abs(saved) == pytest.approx(np.abs(saved).mean(axis=0) * np.ones((100, 1)), rel=0.1)
    page.locator("#upload input").set_input_files(file | {"buffer": npz(X=X[0], d=0.5)})
    expect(page.locator("#card-signals")).to_be_hidden()
