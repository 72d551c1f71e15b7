import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.beacons import LINE
from pcdoa import simulate
from tests.browser.test_data_page import upload
from tests.browser.test_plan_page import check_sentences, drag, once_true, places

pytestmark = pytest.mark.pages


def marked(page, number, bearing):
    page.locator(".marking").evaluate("(fold) => (fold.open = true)")
    box = page.locator(f"[data-box=bearing-{number}] input")
    box.fill(bearing)
    box.press("Enter")


def test_any_source_can_be_marked_as_known(tab):
    data = simulate(replace(LINE, seed=2))
    file = io.BytesIO()
    np.savez(file, X=data.X, eta=data.eta, xi=data.xi, **LINE.spreads)
    page = tab.open("/data?K=10")
    upload(page, "line.npz", file.getvalue())
    expect(page.locator("#origin")).to_contain_text("line.npz")

    marked(page, 2, "28")
    expect(page.locator("#verdict .warnings")).to_contain_text("the one at 28°, and source 2 is at")
    marked(page, 2, "23")
    expect(page.locator(".sources")).to_contain_text("2, beacon")
    expect(page.locator("#verdict .banner.good strong")).to_have_text(re.compile(r"^(20\.00|19\.99)\d+°, 23° \(beacon"))
    expect(page).to_have_url(re.compile("beacon=23&beacon_source=2"))

    page.locator(".marking").evaluate("(fold) => (fold.open = true)")
    page.get_by_role("button", name="Forget the beacons").click()
    expect(page.locator(".sources")).not_to_contain_text("beacon")


def test_the_sample_with_a_beacon_has_its_outcome(tab, shared):
    case = json.loads((shared / "cases/survey/expected.json").read_text("utf-8"))["beacon"]
    page = tab.open("/data?K=10")
    upload(page, "beacon.npz", (shared / "cases/survey/beacon.npz").read_bytes())
    expect(page.locator("#origin")).to_contain_text("beacon.npz")
    tab.choose("elevation", "The sources are level")
    tab.type("beacon", 140)
    expect(page.locator("#verdict .banner.good strong")).to_contain_text("(beacon)")
    angles = re.findall(r"[\d.]+(?=°)", page.locator("#verdict strong").inner_text())
    assert list(map(float, angles)) == pytest.approx(case["theta_deg"], abs=case["within"])


def test_a_plan_offers_a_beacon_which_can_be_dragged(tab):
    page = tab.open("/plan")
    expect(page.locator("#verdict strong")).to_contain_text("A beacon would give")
    page.get_by_role("button", name="Add a beacon").click()

    def has_it(shown):
        assert shown["headline"].startswith("With the beacon") and "No beacon" in shown["spreads"]
        assert "A beacon" not in shown["budget"]["Bearing"][1] and "Beacon" in shown["overview"]

    before = once_true(tab, has_it)
    target, pixel = drag(tab, "overview", -1, 0.45, 0.35)

    def has_moved(shown):
        assert places(shown, "overview", "Beacon")[0] == pytest.approx(target, abs=3 * pixel)
        assert shown["overview"]["Emitters"] == before["overview"]["Emitters"]
        check_sentences(shown)

    once_true(tab, has_moved)
    page.get_by_role("button", name="Remove the beacon").click()
    expect(page.locator("#verdict strong")).to_contain_text("A beacon would give")
