"""The data page's map, and speeds that are left to the data, in a browser."""

import csv
import io
import json
from dataclasses import replace
from urllib.parse import urlencode

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from benchmarks import spread
from benchmarks.recordings import npy
from pcdoa.diagnosis.summary import summary_of
from pcdoa.io.placing import parse_sensors

pytestmark = pytest.mark.pages

UNKNOWN = "Unknown: find it from the data"
STATIONS = np.array([[0.0, 0], [10, 95], [88, 20], [50, -80], [-60, -70], [-90, 35]])
METRES_A_PIXEL = "_fullLayout.{0}axis.p2c(1) - plot._fullLayout.{0}axis.p2c(0)"


def dropped(tab, X, **settings):
    page = tab.page
    page.goto(f"{tab.url}/data?{urlencode({'compare': '', 'axes': 'TM'} | settings)}")
    expect(page.locator("#verdict .banner")).to_be_visible()
    page.locator("#upload input").set_input_files({"name": "a.npy", "mimeType": "text/plain", "buffer": npy(X)})
    expect(page.locator("#origin")).to_contain_text("a.npy")
    return page


def crossed(tab, stations, **settings):
    """By a noise from 75° at 170 m/s."""
    rng = np.random.default_rng(0)
    leads = stations @ [np.sin(np.radians(75)), np.cos(np.radians(75))] / 170
    turns = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(2000, 1 / 20), leads))
    X = np.fft.irfft(np.fft.rfft(rng.normal(size=(2000, 1)), axis=0) * turns, axis=0)
    settings |= {"sensors": parse_sensors(stations, "sensors"), "sample_rate": 20, "band": "0.5:5"}
    return dropped(tab, X + 0.3 * rng.normal(size=X.shape), **settings)


def saved_rows(tab, plot):
    data = tab.download(tab.page.locator(f"#card-{plot}").get_by_role("button", name="CSV"))
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"))))


def is_to_scale(tab):
    across, up = (tab.figure("places", METRES_A_PIXEL.format(axis)) for axis in "xy")
    return across == pytest.approx(-up, rel=0.01)


def test_the_example_opens_on_a_map_to_scale(tab):
    page = tab.open("/data?compare=")
    expect(page.locator("#card-places")).to_be_hidden()
    page.get_by_text("Simulated examples").click()
    page.get_by_role("button", name="two radios").click()
    expect(page.locator("#places .annotation")).to_have_text(["1", "2", "S1", "S2", "S3", "S4", "S5"])
    expect(page.locator(".plot:visible h2").first).to_have_text("Map")
    expect(page.locator("#ellipses .legend")).to_contain_text("mm")
    expect(page.get_by_role("button", name="GeoJSON")).to_have_count(0)
    tab.until(lambda: is_to_scale(tab), "equal axes")

    sources = [row for row in saved_rows(tab, "places") if row["series"].startswith("Source")]
    assert [float(row[name]) for row in sources for name in ("x_m", "y_m")] == pytest.approx([17, 27, 36, 12], abs=0.3)
    assert {row["data"] for row in sources} == {"simulated"}
    assert b"Map (simulated)" in tab.download(page.locator("#card-places").get_by_role("button", name="SVG"))

    page.get_by_role("button", name="Dark").click()
    assert Axe().run(page).response["violations"] == []
    page.set_viewport_size({"width": 360, "height": 740})
    tab.until(lambda: page.evaluate("document.documentElement.scrollWidth") <= 360, "a page that fits a phone")
    tab.until(lambda: tab.figure("places", "_fullLayout.width") < 360 and is_to_scale(tab), "equal axes on a phone")


def test_windows_draw_a_path(tab):
    scene = spread.drawn(0, "radio", "inside", True, 4, 1)
    path = scene.sources + np.outer(np.arange(3), [0.5, 0.25, 0])
    X = np.concatenate([spread.recorded(replace(scene, sources=at[None]), n) for n, at in enumerate(path)])
    settings = {"frequency": spread.CARRIER, "phase_std": 180, "sample_rate": 200, "window": 1, "align": "no"}
    page = dropped(tab, X, sensors=parse_sensors(scene.table, "sensors"), **settings)
    expect(page.locator("#places .legend")).to_contain_text("Source 1")
    rows = [row for row in saved_rows(tab, "places") if row["series"] == "Path of source 1"]
    drawn = np.array([[float(row[name]) for name in ("x_m", "y_m", "time_s")] for row in rows])
    assert drawn == pytest.approx(np.c_[path[:, :2], [0.5, 1.5, 2.5]], abs=0.3)


def test_the_speed_is_left_to_the_data_only_where_the_array_can_tell_it(tab):
    page = crossed(tab, STATIONS * [1, 0])
    verdict = page.locator("#verdict")
    expect(verdict).to_contain_text("How fast is the wave?")
    expect(verdict.get_by_role("button", name=UNKNOWN)).to_have_count(0)
    verdict.get_by_role("textbox", name="Wave speed").fill("Unknown")
    page.keyboard.press("Enter")
    expect(verdict).to_contain_text("Sensors on a line cannot tell")

    crossed(tab, STATIONS)
    verdict.get_by_role("button", name=UNKNOWN).click()
    expect(verdict).to_contain_text("° at 170.")
    expect(page.locator("#told")).to_contain_text("Wave speed: unknown")
    expect(page.locator("#snippet")).to_contain_text("speed='unknown'")
    tab.until(lambda: "speed=unknown" in page.url, "the speed in the link")
    page.reload()
    expect(verdict).to_contain_text("° at 170.")


def test_a_stated_speed_that_loses_is_one_press_from_the_answer(tab):
    verdict = crossed(tab, STATIONS, speed=340).locator("#verdict")
    verdict.get_by_role("button", name="Wave speed: unknown").click()
    expect(verdict).to_contain_text("° at 170.")


def test_four_sac_files_give_bearings_and_speeds_against_time(tab, shared, monkeypatch):
    pytest.importorskip("obspy")
    monkeypatch.chdir(shared / "measured/detections")
    page = tab.open("/data?compare=")
    verdict = page.locator("#verdict")
    page.locator("#upload input").set_input_files(sorted((shared / "measured/detections").glob("*.SAC")))
    verdict.get_by_role("textbox", name="Band").fill("1:5")
    page.keyboard.press("Enter")
    verdict.get_by_role("button", name=UNKNOWN).click()
    verdict.get_by_role("button", name="Follow in windows of 50 s").click()
    expect(page.locator("#speeds .legend")).to_contain_text("Source 2")
    assert page.locator("#card-speeds").bounding_box()["y"] == page.locator("#card-track").bounding_box()["y"]
    rows = [row for row in saved_rows(tab, "speeds") if row["apparent_speed_m_s"]]
    speeds = {float(row["time_s"]): float(row["apparent_speed_m_s"]) for row in rows}
    assert [speeds[675], speeds[825]] == pytest.approx([335, 368], rel=0.05) and 1075 not in speeds

    sensors, *others = json.loads(tab.download(page.get_by_role("button", name="GeoJSON")))["features"]
    assert np.mean(sensors["geometry"]["coordinates"], axis=0) == pytest.approx([-110.74, 39.473], abs=0.001)
    assert {one["properties"]["kind"] for one in others} == {"bearing"}

    page.locator("#speeds .point").last.click(force=True)
    expect(verdict).to_contain_text("Whole recording")
    exec(page.locator("#snippet").text_content(), shown := {})
    expect(verdict).to_contain_text(summary_of(shown["found"]).headline)
