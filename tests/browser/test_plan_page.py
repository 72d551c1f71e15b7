import re

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.pages


def test_the_engineers_question_and_its_link(new_tab):
    tab, other = new_tab(), new_tab()
    page = tab.open("/plan")
    page.get_by_role("button", name="Microphones in a room").click()
    expect(tab.box("carrier")).to_have_value("2 kHz")
    for key, value in (("wave", "Radio"), ("shape", "A bar")):
        tab.choose(key, value)
    asked = {
        "platforms": 6,
        "antennas": 4,
        "carrier": "2.4 GHz",
        "distance": "3 km",
        "apart": "20 m",
        "position_error": "2cm",
    }
    for key, value in asked.items():
        tab.type(key, value)
    expect(page).to_have_url(re.compile("position_error=0.02"))
    expect(tab.box("position_error")).to_have_value("2 cm")
    tab.studied()
    expect(page.locator("#verdict")).not_to_contain_text("trials are to check")
    expect(page.locator("#verdict strong")).to_have_text(
        re.compile(r"Spread them over \d+ m: bearings to .*° \(.* m\), sep")
    )
    other.open(page.url)
    expect(other.page.locator("#verdict")).to_have_text(page.locator("#verdict").text_content())
    tab.type("carrier", "2 cm")
    expect(page.locator("#notice")).to_contain_text("from 10 Hz to 300 GHz")


def test_platforms_and_emitters_are_dragged(tab):
    page = tab.open("/plan")
    for plot, key, before in (("formation", "own", ""), ("overview", "bearing", "20")):
        handle = page.locator(f"#{plot} .shapelayer path").first
        page.locator(f"#card-{plot}").scroll_into_view_if_needed()  # the handles are replaced at each drawing
        expect(handle).to_be_visible()
        page.wait_for_timeout(1500)
        expect(page.locator(f"#card-{plot} [data-dash-is-loading]")).to_have_count(0)
        page.wait_for_timeout(800)
        box = handle.bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x - 40, y + 30, steps=4)
        page.mouse.up()
        expect(tab.box(key)).not_to_have_value(before)
