"""The picture of the fleet on the home and geometry pages."""

import re
from itertools import product

import numpy as np
import pytest
from playwright.sync_api import expect

from pcdoa.theory.orthogonality import row_correlation

pytestmark = pytest.mark.pages

# Each label that leaves the picture, or whose box meets that of a line, a mark or another label.
CROSSED = """(plot) => {
  const frame = plot.getBoundingClientRect();
  const labels = [...plot.querySelectorAll(".textpoint text, .xtick text, .xtitle")]
    .filter((one) => one.textContent && one.checkVisibility({ opacityProperty: true }));
  const parts = [...plot.querySelectorAll(".js-line, .js-fill, .point"), ...labels];
  const crossed = (label) => {
    const box = label.getBoundingClientRect();
    const meets = (part) => {
      const other = part.getBoundingClientRect();
      const pad = labels.includes(part) ? 0 : parseFloat(getComputedStyle(part).strokeWidth) / 2;
      const apart = [other.left - box.right, box.left - other.right, other.top - box.bottom, box.top - other.bottom];
      return part !== label && Math.max(...apart) < pad;
    };
    return box.left < frame.left - 1 || box.right > frame.right + 1 || box.top < frame.top - 1 || parts.some(meets);
  };
  return labels.length > 4 ? labels.filter(crossed).map((label) => label.textContent) : ["no labels"];
}"""
EXTREMES = [
    {},
    {"K": 40, "M": 32, "D": 8000, "sep": 40, "theta": -60, "L": 4, "pos": 20, "across": 2},
    {"K": 2, "M": 32, "D": 10, "d": 1.5, "sep": 0.0125, "theta": -88.8, "L": 4, "range": 100, "ghz": "0.000433"},
    {"D": 50, "theta": 50, "range": 60, "L": 3, "sep": 0.095},
    {"L": 1, "theta": 89, "layout": "random"},
]


def test_a_dragged_subarray_moves_the_beam_the_correlation_and_the_address(tab):
    page = tab.open("/geometry?pos=0")
    handle, before = page.get_by_role("slider", name="Position of subarray 4"), tab.plotted("beam")
    expect(handle).to_have_attribute("aria-valuenow", "150")
    drawn = page.locator("#scene .trace").nth(-2).locator(".point").nth(3).bounding_box()  # the picture, not the handle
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


@pytest.mark.parametrize(("path", "plot"), [("/", "home-scene"), ("/geometry", "scene")])
@pytest.mark.parametrize("size", [(1366, 768), (390, 844)])
@pytest.mark.parametrize("projector", [False, True])
def test_no_label_crosses_a_line(new_tab, path, plot, size, projector):
    tab = new_tab(viewport=dict(zip(("width", "height"), size, strict=True)))
    tab.page.add_init_script(f"localStorage.setItem('pcdoa-projector', '{str(projector).lower()}')")
    page = tab.open(f"{path}?K=10")
    for seed, (scene, picture) in enumerate(product(EXTREMES, ["", "details"]), start=1):
        page.evaluate("(to) => change({ ...page.start, ...to })", scene | {"picture": picture, "seed": seed})
        tab.until(lambda seed=seed: tab.figure(plot, "layout.meta?.origin.scene_seed") == seed, scene)
        assert page.locator(f"#{plot} .js-plotly-plot").evaluate(CROSSED) == [], (scene, picture)


def test_the_switch_shows_the_details_and_follows_the_reader(tab):
    page = tab.open("/")
    expect(page.locator("#home-scene")).to_contain_text("1.6 λ out of step")
    switch = page.get_by_role("switch", name="Show directions and errors")
    switch.press("Space")
    expect(page.locator("#home-scene")).to_contain_text("Assumed position")
    expect(page).to_have_url(re.compile("picture=details"))
    tab.follow("Geometry")
    expect(page.locator("#scene")).to_contain_text("Assumed position")
    expect(switch).to_be_checked()
    for switch_off in (switch, page.get_by_role("button", name="Reset")):
        switch_off.click()
        expect(page.locator("#scene")).to_contain_text("1.6 λ out of step")
        expect(switch).not_to_be_checked()
        switch.click()
        expect(page.locator("#scene")).to_contain_text("Assumed position")


@pytest.mark.parametrize(
    ("query", "shown"),
    [
        ("D=50&pos=0&ratio=1&lesson=aperture&step=1", "nearly in step (0.17 λ)"),
        ("pos=0.5&lesson=errors&step=2", "dial"),
        ("pos=0&range=1000000&lesson=real&step=3", "dial"),
    ],
)
def test_a_released_link_to_a_lesson_shows_what_its_question_names(tab, query, shown):
    expect(tab.open(f"/geometry?{query}").locator("#scene")).to_contain_text(shown)


def test_home_mends_a_scene_that_its_method_cannot_take_and_leads_on(tab):
    page = tab.open("/?M=2")
    expect(page.locator("#home-scene")).to_contain_text("out of step")
    expect(page.locator("#verdict")).to_contain_text("Two sources need three sensors")
    page.get_by_role("button", name="Sensors each").click()
    expect(page.locator("#verdict")).to_contain_text("Resolved")
    for door, heading in (
        ("Plan an array", "Plan"),
        ("Analyse your recording", "Your data"),
        ("Calibrate an array", "Calibrate"),
    ):
        link = page.get_by_role("link", name=door)
        tab.until(lambda link=link: link.locator("img").evaluate("(sketch) => sketch.naturalWidth"), "its sketch")
        link.click()
        expect(page.locator("h1")).to_have_text(heading)
        tab.follow("Home")
