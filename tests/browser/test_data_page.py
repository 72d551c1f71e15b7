import csv
import io
import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from pcdoa import Scene, estimate, load, simulate
from pcdoa.io import MAX_FILE_BYTES
from pcdoa.web.files import SETTINGS

pytestmark = pytest.mark.pages


def npz(first_deg, name="X", **scene):
    buffer = io.BytesIO()
    np.savez(buffer, **{name: simulate(Scene(first_deg=first_deg, sep_deg=3, snr_db=50, **scene)).X, "d": 0.5})
    return buffer.getvalue()


def upload(page, name, data, *more):
    files = [(name, data), *more]
    page.locator("#upload input").set_input_files(
        [{"name": name, "mimeType": "application/octet-stream", "buffer": data} for name, data in files]
    )


def angles(page):
    headline = page.locator("#verdict strong").inner_text().replace("−", "-")
    return [float(angle) for angle in re.findall(r"(?:^|, )(-?\d+\.\d+)°", headline)]


def shows(tab, expected, tolerance):
    tab.until(lambda: angles(tab.page) == pytest.approx(expected, abs=tolerance), f"the angles {expected}")


def test_the_radar_files_with_only_the_pages_controls(new_tab, shared):
    tab, other = new_tab(), new_tab()
    page = tab.open("/data?K=10")
    tab.choose("sources", "2")
    tab.choose("method", "BSS-NLS")
    upload(page, "cut.npz", (shared / "measured/radar/ten_subarrays.npz").read_bytes())
    expect(page.locator("#origin")).to_contain_text("cut.npz: 10 subarrays of 5")
    shows(tab, [-0.05, 7.03], 0.6)

    page.get_by_role("button", name="Reset").click()
    upload(page, "realData_demo.mat", (shared / "measured/radar/realData_demo.mat").read_bytes())
    expect(page.locator("#origin")).to_contain_text("realData_demo.mat")
    expect(page.locator("#ask-subarray_size")).to_be_visible()
    for key, value in (("subarray_size", 5), ("spacing", 0.5), ("starts", "0,9,19,26,37,48,55,66,72,81")):
        tab.type(key, value)
    expect(page.locator("#origin")).to_contain_text("10 subarrays of 5")
    shows(tab, [-0.05, 7.03], 0.3)
    expect(page.locator("#card-whole-field")).to_contain_text("Whole aperture's beam")
    expect(page.locator("#card-sensors")).to_contain_text("Unused")
    tab.choose("positions", "Withhold them")
    expect(page.locator("#verdict")).to_contain_text("Found by Blind ML")
    shows(tab, [-0.05, 7.03], 0.5)

    upload(other.open("/data"), "saved.npz", tab.download(page.get_by_role("button", name="NPZ", exact=True)))
    expect(other.page.locator("#verdict")).to_have_text(page.locator("#verdict").text_content())
    expect(other.box("starts")).to_have_value("0,9,19,26,37,48,55,66,72,81")


def test_every_setting_has_a_control_and_the_page_agrees_with_the_library(tab, tmp_path):
    page = tab.open("/data?compare=")
    assert [one.key for one in SETTINGS.values() if page.locator(f"#control-{one.key}").count() != 1] == []
    X = simulate(Scene(K=3, M=4, snapshots=40, first_deg=-20, sep_deg=35)).X
    for k in range(3):
        np.save(tmp_path / f"rx{k}.npy", X[..., k])
    files = [(path.name, path.read_bytes()) for path in sorted(tmp_path.iterdir())]
    upload(page, *files[0], *files[1:])
    expect(page.locator("#origin")).to_contain_text("rx0.npy and 2 more")
    tab.type("spacing", 0.5)
    tab.type("key", "rx*")
    tab.type("axes", "KTM")
    data = load(sorted(tmp_path.iterdir()), spacing=0.5, key="rx*", axes="KTM")
    shows(tab, estimate(data.X, data.eta, None).theta_deg, 0.006)

    # Naming another axis as the sensors swaps the two.
    page.get_by_text("Axes and variables").click()
    expect(page.locator("#axes")).to_contain_text("Axis 2: 40 long")
    page.get_by_role("button", name="Axis 1: 3 long").click()
    page.get_by_role("option", name="Sensors").click()
    expect(tab.box("axes")).to_have_value("MTK")
    expect(page.locator("#origin")).to_contain_text("4 subarrays of 3 sensors")


def test_dragging_across_the_spectrum_picks_the_band(tab):
    page = tab.open("/data")
    expect(page.locator("#found")).to_contain_text("subarray gains differ by about")
    page.get_by_text("Simulated examples").click()
    page.get_by_role("button", name="five-channel receiver").click()
    shows(tab, [-15, 22], 0.2)
    page.locator("#card-band").scroll_into_view_if_needed()
    page.locator("#band .trace").first.wait_for(state="attached")
    page.wait_for_timeout(300)  # the card has just appeared, and its plot takes its size
    area = page.locator("#band .nsewdrag").bounding_box()
    page.mouse.move(area["x"] + 0.25 * area["width"], area["y"] + 50)
    page.mouse.down()
    page.mouse.move(area["x"] + 0.35 * area["width"], area["y"] + 55, steps=5)
    page.mouse.up()
    shows(tab, [50], 0.2)
    assert [float(end) for end in tab.box("band").input_value().split(":")] == pytest.approx([-250e3, -150e3], abs=6e3)


def test_a_bad_upload_loses_nothing_and_new_bytes_give_a_new_result(tab, tmp_path):
    page = tab.open("/data")
    expect(page.locator("#origin")).to_contain_text("Simulated data")
    upload(page, "run.npz", tab.download(page.get_by_role("button", name="Download the example")))
    expect(page.locator("#example")).to_be_hidden()
    upload(page, "run.npz", npz(10))
    shows(tab, [10, 13], 0.05)
    tab.choose("method", "MUSIC")
    expect(page.locator("#verdict")).to_contain_text("Found by MUSIC")
    for data, cause in (
        (npz(10)[:200], "incomplete"),
        (b"", "empty"),
        (bytes(MAX_FILE_BYTES + 10**6), "limit is 32 MB"),
    ):
        (tmp_path / "bad.npz").write_bytes(data)
        page.locator("#upload input").set_input_files(tmp_path / "bad.npz")
        expect(page.locator("#notice")).to_contain_text(cause)
        expect(page.locator("#verdict")).to_have_css("opacity", "0.4")
        expect(page.locator("#origin")).to_contain_text("run.npz")
        expect(page.locator("#control-method")).to_contain_text("MUSIC")
        assert angles(page) == pytest.approx([10, 13], abs=0.05)
    upload(page, "run.npz", npz(-20, snapshots=4))
    shows(tab, [-20, -17], 0.05)
    page.get_by_text("Other methods, and the fit").click()
    expect(page.locator("#card-series")).to_be_visible()
    expect(page.locator("#verdict")).to_have_css("opacity", "1")
    expect(page.locator("#notice")).to_be_hidden()


def test_an_upload_survives_a_reload_and_a_lost_cache_but_is_not_anothers(new_tab):
    tab, other = new_tab(), new_tab()
    page = tab.open("/data")
    upload(page, "mine.npz", npz(30))
    shows(tab, [30, 33], 0.05)
    page.context.clear_cookies()  # the server can no longer find the file
    tab.choose("sign", "exp(−j…)")
    shows(tab, [-33, -30], 0.05)
    assert b"mine.npz" in tab.download(page.get_by_role("button", name="JSON"))
    upload(tab.open("/data"), "mine.npz", npz(30))
    expect(page).to_have_url(re.compile("file="))
    tab.follow("Geometry")
    page.reload()
    expect(page.get_by_role("link", name="Your data")).to_have_attribute("href", re.compile("file="))
    tab.follow("Your data")
    shows(tab, [30, 33], 0.05)
    other.page.goto(page.url)
    expect(other.page.locator("#notice")).to_contain_text("belongs to another browser")


def test_a_question_is_answered_in_place_and_names_stay_text(tab):
    page, markup, buffer = tab.open("/data"), "<img src=x onerror=alert(1)>", io.BytesIO()
    np.savez(buffer, **{markup: simulate(Scene(first_deg=5, sep_deg=3)).X, "=2+2": simulate(Scene()).X, "d": 0.5})
    upload(page, "=<b>bold<b>.npz", buffer.getvalue())
    page.get_by_role("button", name=markup).click()
    shows(tab, [5, 8], 0.1)
    expect(page.locator("#origin")).to_contain_text("=<b>bold<b>.npz")
    assert page.locator("main img").count() == 0
    for place in (".lead", "#card-bearings"):
        table = tab.download(page.locator(place).get_by_role("button", name="CSV")).decode("utf-8-sig")
        row = next(csv.DictReader(table.splitlines()))
        assert (row["file"], row.get("variable", markup)) == ("'=<b>bold<b>.npz", markup)
    found = json.loads(tab.download(page.get_by_role("button", name="JSON")))
    assert found["theta_deg"] == pytest.approx([5, 8], abs=0.1)


@pytest.mark.parametrize(("query", "says"), [("sources=many", "must be a number"), ("theta=80&sep=20", "90°")])
def test_nonsense_in_the_address_gets_a_sentence_and_an_upload_still_works(tab, query, says):
    page = tab.page
    page.goto(f"{tab.url}/data?{query}")
    expect(page.locator("#verdict")).to_contain_text(says)
    page.get_by_role("button", name="Reset").click()
    upload(page, "run.npz", npz(10))
    expect(page.locator("#origin")).to_contain_text("run.npz")
    shows(tab, [10, 13], 0.05)


def test_a_page_with_very_many_positions_reloads(tab):
    places = ",".join(f"{place:.9f}" for place in np.arange(600) * 17.3)
    page = tab.open("/data?compare=")
    tab.type("xi", places)
    tab.until(lambda: places in page.url, "the positions in the address")
    page.reload()
    expect(tab.box("xi")).to_have_value(f"{places} λ")
    tab.follow("Home")
    page.go_back()
    expect(tab.box("xi")).to_have_value(f"{places} λ")


def drop(tab, shared, *names):
    page = tab.open("/data?compare=")
    page.locator("#upload input").set_input_files([shared / "situations" / name for name in names])
    return page


def answer(page, key, text):
    """In the question's own box, which is in view, as is all that the page says without naming a flag."""
    expect(box := page.locator(f"#ask-{key} input")).to_be_in_viewport()
    assert not re.search(r"--[a-z]", page.locator("main").inner_text())
    box.fill(text)
    box.press("Enter")


def test_a_wav_is_asked_one_thing_at_a_time(tab, shared):
    page = drop(tab, shared, "receivers/hiss.wav")
    answer(page, "band", "1.9:2.1 kHz")
    answer(page, "spacing", "0.05")
    page.get_by_role("button", name="Sound in air").click()
    shows(tab, [20], 1)
    expect(page.locator("#health")).to_contain_text("3 healthy, ✕ 1 left out")
    expect(tab.box("spacing")).to_have_value("0.05 m")


def test_a_raw_file_on_a_ring(tab, shared):
    page = drop(tab, shared, "arrays/ring.cfile")
    page.get_by_role("button", name="Complex 32-bit float", exact=True).click()
    answer(page, "channels", "5")
    expect(page.locator("#ask-sensors")).to_be_visible()
    page.locator("#table input").set_input_files(shared / "situations/arrays/ring.csv")
    answer(page, "frequency", "433.92 MHz")
    shows(tab, [-130], 0.6)
    expect(page.locator("#card-bearings")).to_be_in_viewport(ratio=1)


def test_a_warning_leads_to_a_track_and_a_click_to_its_window(tab, shared):
    page = drop(tab, shared, "receivers/passing.npz")
    page.get_by_role("button", name="Window…").click()
    expect(tab.box("window")).to_be_focused()
    tab.type("window", "500 ms")
    page.locator("#track .trace").first.wait_for(state="attached")
    page.wait_for_timeout(500)
    area = page.locator("#track .nsewdrag").bounding_box()
    page.mouse.move(area["x"] + 0.1 * area["width"], area["y"] + 60)
    page.wait_for_timeout(200)
    page.mouse.click(area["x"] + 0.1 * area["width"], area["y"] + 60)
    expect(page.locator("#verdict")).to_contain_text("This is 0 to 0.5 s")


def test_any_variable_can_be_given_a_role(tab):
    page, buffer, data = tab.open("/data?compare="), io.BytesIO(), simulate(Scene(first_deg=20, sep_deg=9, d=0.4))
    np.savez(buffer, X=data.X, stations=data.eta)
    upload(page, "run.npz", buffer.getvalue())
    expect(page.locator("#origin")).to_contain_text("run.npz")
    page.get_by_text("Axes and variables").click()
    page.get_by_role("button", name="Sensor positions").click()
    page.get_by_role("option", name="stations").click()
    shows(tab, [20, 29], 0.1)


def test_the_table_comes_first_with_its_echoes_and_the_notes_wait_in_a_fold(tab):
    rng, eta = np.random.default_rng(0), np.arange(12) / 2
    direct, echo, other = np.exp(2j * np.pi * np.outer(np.sin(np.radians([20, -35, 50])), eta))
    signals, noise = np.split(rng.normal(size=(200, 14, 2)) @ [1, 1j], [2], axis=1)
    buffer = io.BytesIO()
    np.savez(buffer, X=(signals @ [direct + echo / 2, 0.7 * other] + 0.1 * noise) * (eta != 2), eta=eta, axes="TM")
    page = tab.open("/data")
    upload(page, "echo.npz", buffer.getvalue())
    expect(page.locator("#verdict .sources tbody th")).to_have_text(["2", "1, echo", "3"])
    expect(page.locator("#verdict .grade")).to_have_text(["good", "bad", "good"])
    expect(page.locator("#verdict .mended-faults")).to_contain_text("Sensor 5 of 12 is silent")
    note = page.locator("#verdict").get_by_text("cannot tell front from back")
    expect(note).to_be_hidden()
    page.locator("#verdict .notes summary").click()
    expect(note).to_be_visible()
