import csv
import io
import json
import re
from urllib.parse import urlencode

import numpy as np
import pytest
from playwright.sync_api import expect

from pcdoa import InputError, Scene, estimate, load, simulate
from pcdoa.io.contents import MAX_FILE_BYTES


def npz(first_deg, name="X", **scene):
    buffer = io.BytesIO()
    np.savez(buffer, **{name: simulate(Scene(first_deg=first_deg, sep_deg=3, snr_db=50, **scene)).X, "d": 0.5})
    return buffer.getvalue()


def upload(page, name, data):
    page.locator("#upload input").set_input_files(
        {"name": name, "mimeType": "application/octet-stream", "buffer": data}
    )


def angles(page):
    headline = page.locator("#verdict strong").inner_text().replace("−", "-")
    return [float(angle) for angle in re.findall(r"(?:^|, )(-?\d+\.\d+)°", headline)]


def shows(tab, expected, tolerance):
    tab.until(lambda: angles(tab.page) == pytest.approx(expected, abs=tolerance), f"the angles {expected}")


def test_the_radar_cut(tab, shared):
    page = tab.open("/data")
    page.get_by_label("Sources", exact=True).select_option("2")
    page.get_by_label("Method", exact=True).select_option("bss-nls")
    upload(page, "cut.npz", (shared / "measured/radar/ten_subarrays.npz").read_bytes())
    expect(page.locator("#origin")).to_contain_text("cut.npz: 10 subarrays of 5")
    shows(tab, [-0.05, 7.03], 0.6)


def test_the_untouched_radar_file_with_only_the_pages_controls(new_tab, shared):
    tab, other = new_tab(), new_tab()
    page = tab.open("/data")
    upload(page, "realData_demo.mat", (shared / "measured/radar/realData_demo.mat").read_bytes())
    expect(page.locator("#verdict")).to_contain_text("How many make up a subarray?")
    for key, value in (("subarray_size", 5), ("spacing", 0.5), ("starts", "0,9,19,26,37,48,55,66,72,81")):
        tab.type(key, value)
    expect(page.locator("#origin")).to_contain_text("10 subarrays of 5")
    shows(tab, [-0.05, 7.03], 0.3)
    expect(page.locator("#card-zoom")).to_contain_text("Whole aperture's beam")
    page.get_by_label("Rough positions").select_option("withhold")
    expect(page.locator("#verdict")).to_contain_text("Found by Blind ML")
    shows(tab, [-0.05, 7.03], 0.5)

    upload(other.open("/data"), "saved.npz", tab.download(page.get_by_role("button", name="NPZ", exact=True)))
    expect(other.page.locator("#verdict")).to_have_text(page.locator("#verdict").text_content())
    expect(other.page.locator("#control-starts input")).to_have_value("0,9,19,26,37,48,55,66,72,81")


def test_the_page_agrees_with_the_library_on_every_sample_file(tab, shared):
    page = None
    for name, entry in json.loads((shared / "uploads/expected.json").read_text())["files"].items():
        settings = {
            flag[2:].replace("-", "_"): value
            for flag, value in zip(entry["args"][::2], entry["args"][1::2], strict=True)
        }
        if settings or page is None:  # the choice of method carries over to the next file; a spacing does not
            page = tab.open(f"/data?sources=2&method=bss-nls&compare=&{urlencode(settings)}")
        upload(page, name, (shared / "uploads" / name).read_bytes())
        try:
            data = load(shared / "uploads" / name, **settings)
            found = estimate(data.X, data.eta, 2, "bss-nls")
        except InputError as error:
            expect(page.locator(".content")).to_contain_text(getattr(error, "text", str(error)))
            continue
        expect(page.locator("#origin")).to_contain_text(name)
        assert angles(page) == pytest.approx(found.theta_deg, abs=6e-4), name
        for warning in data.warnings + found.warnings:
            expect(page.locator("#verdict")).to_contain_text(warning)


def test_a_bad_upload_loses_nothing_and_new_bytes_give_a_new_result(tab, tmp_path):
    page = tab.open("/data")
    expect(page.locator("#origin")).to_contain_text("Simulated data")
    upload(page, "run.npz", tab.download(page.get_by_role("button", name="Download the example")))
    expect(page.locator("#example")).to_be_hidden()
    upload(page, "run.npz", npz(10))
    shows(tab, [10, 13], 0.05)
    page.get_by_label("Method", exact=True).select_option("music")
    expect(page.locator("#verdict")).to_contain_text("Found by MUSIC")
    for data, cause in (
        (npz(10)[:200], "incomplete"),
        (b"", "empty"),
        (bytes(MAX_FILE_BYTES + 10**6), "limit is 32 MB"),
    ):
        (tmp_path / "bad.npz").write_bytes(data)
        page.locator("#upload input").set_input_files(tmp_path / "bad.npz")
        expect(page.locator("#notice")).to_contain_text(cause)
        expect(page.locator("#origin")).to_contain_text("run.npz")
        expect(page.get_by_label("Method", exact=True)).to_have_value("music")
        assert angles(page) == pytest.approx([10, 13], abs=0.05)
    upload(page, "run.npz", npz(-20, snapshots=4))
    shows(tab, [-20, -17], 0.05)
    expect(page.locator("#card-track")).to_be_visible()


def test_an_upload_survives_a_reload_and_a_lost_cache_but_is_not_anothers(new_tab):
    tab, other = new_tab(), new_tab()
    page = tab.open("/data")
    upload(page, "mine.npz", npz(30))
    shows(tab, [30, 33], 0.05)
    page.context.clear_cookies()  # the server can no longer find the file
    page.get_by_text("Variable, axes and sign").click()
    page.get_by_label("Sign convention").select_option("minus")
    shows(tab, [-33, -30], 0.05)
    upload(tab.open("/data"), "mine.npz", npz(30))
    expect(page).to_have_url(re.compile("file="))
    page.get_by_role("link", name="Geometry").click()
    expect(page.get_by_role("link", name="Your data")).to_have_attribute("href", re.compile("file="))
    page.get_by_role("link", name="Your data").click()
    shows(tab, [30, 33], 0.05)
    expect(other.open(page.url).locator("#notice")).to_contain_text("belongs to another browser")


def test_a_question_is_answered_in_place_and_names_stay_text(tab):
    page, markup, buffer = tab.open("/data"), "<img src=x onerror=alert(1)>", io.BytesIO()
    np.savez(buffer, **{markup: simulate(Scene(first_deg=5, sep_deg=3)).X, "=2+2": simulate(Scene()).X, "d": 0.5})
    upload(page, "=<b>bold<b>.npz", buffer.getvalue())
    page.get_by_role("button", name=markup).click()
    shows(tab, [5, 8], 0.1)
    expect(page.locator("#origin")).to_contain_text("=<b>bold<b>.npz")
    assert page.locator("main img").count() == 0
    table = tab.download(page.locator(".lead").get_by_role("button", name="CSV")).decode("utf-8-sig")
    row = next(csv.DictReader(table.splitlines()))
    assert (row["file"], row["variable"]) == ("'=<b>bold<b>.npz", markup)
    assert json.loads(tab.download(page.get_by_role("button", name="JSON")))["theta_deg"] == pytest.approx(
        [5, 8], abs=0.1
    )


@pytest.mark.parametrize(("query", "says"), [("sources=many", "must be a number"), ("theta=80&sep=20", "90°")])
def test_nonsense_in_the_address_gets_a_sentence_and_an_upload_still_works(tab, query, says):
    page = tab.open(f"/data?{query}")
    expect(page.locator("#card-zoom .instead")).to_contain_text(says)
    page.get_by_role("button", name="Reset").click()
    upload(page, "run.npz", npz(10))
    expect(page.locator("#origin")).to_contain_text("run.npz")
    shows(tab, [10, 13], 0.05)
