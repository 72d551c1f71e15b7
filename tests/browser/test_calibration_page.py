"""The calibration page, from dropped takes to the next file's bearings."""

import csv
import json
import re

import pytest
from playwright.sync_api import expect

from benchmarks import pictures

pytestmark = pytest.mark.pages

RESULTS = ("before-and-after", "take-errors", "moves", "gains", "channel-phases", "delays")


def cell(page, heading, take):
    return page.get_by_label(f"{heading} of take {take}", exact=True)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def bearings(tab):
    saved = tab.download(tab.page.get_by_role("button", name="JSON"))
    return json.loads(saved)["theta_deg"]


def test_the_survey_gives_its_outcome(tab, shared):
    folder = shared / "cases/survey"
    case = json.loads((folder / "expected.json").read_text())["survey"]
    page = tab.open("/calibrate")
    press(page, "Clear")
    tab.type("xi_std", "0.1249 m")
    tab.type("phase_std", "180")
    expect(page.locator("#takes-told")).to_contain_text("Phase error: 180")
    page.locator("#upload input").set_input_files([*folder.glob("take*"), folder / "swarm.csv"])
    expect(page.locator("#takes-origin")).to_contain_text("48 sensors in 8 subarrays")
    expect(page.locator("#takes-told")).to_contain_text("Position error: 0.1249 m")
    expect(page.locator("#verdict .good")).to_contain_text("Calibrated on 12 takes.")
    expect(page.locator("#learned")).to_contain_text("The clocks held")

    press(page, "Use it on the next file")
    expect(page.locator("#verdict")).to_contain_text("Drop a recording from the calibrated array.")
    tab.choose("elevation", "The sources are level")
    page.locator("#upload input").set_input_files(folder / "surveyed.npz")
    expect(page.locator("#calibrated")).to_contain_text("calibration.npz gives the array")
    assert bearings(tab) == pytest.approx(case["theta_deg"], abs=case["within"])


def test_the_tutorials_walk(tab):
    page = tab.page
    pictures.calibration(page, tab.url)
    expect(page.locator("#verdict")).to_contain_text("Calibrated on 8 takes.")
    expect(page.locator("#takes-example")).to_be_hidden()

    pictures.type_in(cell(page, "Bearing (°)", 4), "140")
    expect(page.locator("#verdict .fair")).to_contain_text("Calibrated on 7 of 8 takes.")
    expect(page.locator("#verdict .warnings")).to_contain_text(re.compile(r"Take 4 was left out.*(129\.|130\.)"))
    expect(page.locator("#takes tbody").nth(3)).to_contain_text("Not used")
    expect(cell(page, "Bearing (°)", 5)).to_be_focused()
    # A save that follows a change at once is of the changed table.
    cell(page, "Bearing (°)", 4).fill("130")
    saved = tab.download(page.get_by_role("button", name="Save the calibration"))
    expect(page.locator("#verdict .good")).to_contain_text("Calibrated on 8 takes.")
    assert saved == tab.download(page.get_by_role("button", name="Save the calibration"))

    later = pictures.tutorials_files("calibrate")["later.wav"]
    tab.follow("Your data").locator("#upload input").set_input_files(
        [later, {"name": "<b>ring.npz", "mimeType": "", "buffer": saved}]
    )
    expect(page.locator("#calibrated")).to_contain_text("A calibration is in use: <b>ring.npz gives the array")
    assert bearings(tab) == pytest.approx([60], abs=0.5)
    press(page, "Take it off")
    expect(page.locator("#calibrated")).to_be_hidden()
    expect(page.locator("#verdict .question")).to_be_visible()

    tab.follow("Calibrate")
    expect(cell(page, "Bearing (°)", 4)).to_have_value("130")
    expect(page.locator("#verdict .good")).to_be_visible()


def test_a_table_is_filled_in_by_hand_and_a_mistake_loses_nothing(tab):
    page = tab.open("/calibrate")
    page.locator("#upload input").set_input_files(pictures.tutorials_files("calibrate")["walk.wav"])
    expect(page.locator("#verdict")).to_contain_text("Fill in the bearing of 1 take.")
    expect(page.locator("#card-before-and-after")).to_be_hidden()  # the example's
    expect(cell(page, "Bearing (°)", 1)).to_be_focused()
    page.keyboard.type("0")
    cell(page, "End (s)", 1).fill("500 ms")
    press(page, "Add a take")
    expect(cell(page, "Start (s)", 2)).to_have_value("500 ms")
    block = "".join(f"{bearing}\t\t{n / 2}\t{n / 2 + 0.5}\r\n" for n, bearing in enumerate([40, 95, 130, 185], 1))
    cell(page, "Bearing (°)", 2).evaluate(
        """(box, text) => {
          const clipboardData = new DataTransfer();
          clipboardData.setData("text", text);
          box.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true, cancelable: true }));
        }""",
        block,
    )
    pictures.answer_for_the_ring(page)
    expect(page.locator("#verdict")).to_contain_text("Calibrated on 5 takes.")
    drawn = tab.plotted("before-and-after")

    pictures.type_in(cell(page, "Bearing (°)", 3), "<b>east")
    expect(page.locator("#takes tbody").nth(2).locator(".mistake")).to_contain_text("The bearing of take 3")
    expect(page.locator(".mistake")).to_have_count(1)
    expect(page.locator("#card-before-and-after")).to_be_visible()
    expect(page.get_by_role("button", name="Save the calibration")).to_be_hidden()
    assert tab.plotted("before-and-after") == drawn
    page.locator("#upload input").set_input_files({"name": "t.csv", "mimeType": "", "buffer": b"file,when\na,1"})
    expect(page.locator("#notice")).to_contain_text("has the columns file and bearing")

    press(page, "Remove take 3")
    expect(page.locator("#verdict")).to_contain_text("Calibrated on 4 takes.")
    tab.until(lambda: "east" not in page.url, "the address follows")
    page.reload()
    expect(page.locator("#verdict")).to_contain_text("Calibrated on 4 takes.")
    table = tab.download(page.get_by_role("button", name="Save the table")).decode()
    assert [row["bearing"] for row in csv.DictReader(table.splitlines())] == ["0", "40", "130", "185"]
    press(page, "Clear")
    expect(page.locator("#verdict")).to_contain_text("Drop the takes.")
    expect(page.locator("#takes tbody")).to_have_count(0)


def test_the_example_is_labelled_saves_its_plots_and_can_be_tried(tab):
    page = tab.open("/calibrate")
    expect(page.locator("#takes-origin")).to_contain_text("Simulated data")
    expect(page.locator("#notice")).to_be_hidden()
    for id in ("card-takes", "before-and-after"):
        expect(page.locator(f"#{id}")).to_be_in_viewport(ratio=0.95)
    for id in RESULTS:
        saved = tab.download(page.locator(f"#card-{id}").get_by_role("button", name="CSV")).decode("utf-8-sig")
        rows = list(csv.DictReader(saved.splitlines()))
        assert len(rows) >= 8 and {row["data"] for row in rows} == {"simulated"}, id
    saves = page.locator("#card-before-and-after")
    assert b"(simulated)" in tab.download(saves.get_by_role("button", name="SVG"))
    assert tab.download(saves.get_by_role("button", name="PNG")).startswith(b"\x89PNG")
    assert tab.download(page.get_by_role("button", name="Download its recording")).startswith(b"RIFF")
    press(page, "Use it on the next file")
    expect(page.locator("#origin")).to_contain_text("Simulated data")
    expect(page.locator("#calibrated")).to_contain_text("A calibration is in use")
    assert bearings(tab) == pytest.approx([100], abs=1)


def test_takes_and_a_calibration_that_the_server_has_lost_are_sent_again(tab):
    page = tab.page
    files = pictures.tutorials_files("calibrate")

    def lose_them():
        """They are kept under the browser's token."""
        page.context.clear_cookies()
        page.request.get(tab.url)

    pictures.calibration(page, tab.url)
    lose_them()
    page.locator("#upload input").set_input_files(files["later.wav"])
    expect(page.locator("#verdict")).to_contain_text("Fill in the bearing of 1 take.")
    lose_them()
    pictures.type_in(cell(page, "Bearing (°)", 9), "60")
    expect(page.locator("#verdict")).to_contain_text("Calibrated on 9 takes.")
    press(page, "Use it on the next file")
    expect(page.locator("#verdict")).to_contain_text("Drop a recording")
    lose_them()
    page.locator("#upload input").set_input_files(files["later.wav"])
    expect(page.locator("#calibrated")).to_contain_text("gives the array")
    tab.until(lambda: "later.wav" in page.url, "the address follows")
    lose_them()
    page.reload()  # now the browser has lost them too
    expect(page.locator("#notice")).to_contain_text("That upload has expired")
    page.locator("#upload input").set_input_files(files["later.wav"])
    expect(page.locator("#notice")).to_contain_text("That calibration has expired")
    press(page, "Take it off")
    expect(page.locator("#origin")).to_contain_text("later.wav")
