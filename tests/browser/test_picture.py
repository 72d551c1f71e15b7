"""The picture of the fleet on the home and geometry pages."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from pcdoa.theory.orthogonality import row_correlation

pytestmark = pytest.mark.pages


def test_a_dragged_subarray_moves_the_beam_the_correlation_and_the_address(tab):
    page = tab.open("/geometry?pos=0")
    handle, before = page.get_by_role("slider", name="Position of subarray 4"), tab.plotted("beam")
    expect(handle).to_have_attribute("aria-valuenow", "150")
    drawn = page.locator("#scene .trace").nth(-5).locator(".point").nth(3).bounding_box()  # the picture, not the handle
    x, y = drawn["x"] + drawn["width"] / 2, drawn["y"] + drawn["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 25, y, steps=5)
    tab.until(lambda: tab.plotted("beam") != before, "the beam, while the button is held")
    page.mouse.up()
    moved = int(handle.get_attribute("aria-valuenow"))
    assert 170 < moved < 186
    handle.press("ArrowLeft")
    places = [0, 50, 100, moved - 1, 200, 250, 300, 350, 400, 450]
    expect(page).to_have_url(re.compile("places=" + ",".join(map(str, places))))
    tab.follow("Orthogonality")
    (R,) = abs(row_correlation(np.array(places), np.diff(np.sin(np.radians([1.2, 1.4])))))
    expect(page.locator("#verdict")).to_contain_text(f"|R₂₁| = {R:.2f}")
    tab.type("places", "0 30 200")
    expect(tab.box("K")).to_have_value("3")
    tab.type("D", 400)
    expect(tab.box("places")).to_have_value("0,60,400")
    tab.type("K", 5)
    expect(tab.box("places")).to_have_value("")
