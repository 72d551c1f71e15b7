"""Each lesson's step on a cold server: the seconds from its move to its outcome. [FOLDER FOR PICTURES]"""

import sys
import tempfile
import time

from benchmarks.harness import chromium, dashboard
from pcdoa.web.lessons import PLACES

# The outcome if it is in view, and whether the plot beside it is faded, loading or empty.
STATE = """(plot) => [
  document.querySelector("#lesson .outcome").checkVisibility({ visibilityProperty: true })
    && byId("lesson-outcome").textContent,
  !!document.querySelector(`.stale #card-${plot}.study, #card-${plot} [data-dash-is-loading]`)
    || !document.querySelector(`#${plot} .trace`),
]"""


def dragged_past_its_target(page, step):
    thumb = page.locator(f"#control-{step.move} [role=slider]")
    thumb.hover()
    track = page.locator(f"#control-{step.move} .dash-slider-track").bounding_box()
    end = track["x"] + (track["width"] + 40 if step.to > step.start else -10)
    page.mouse.down()
    page.mouse.move(end, track["y"] + track["height"] / 2, steps=3)
    page.mouse.up()


def walked(page, url, place):
    """The seconds, the outcome, and whether that was ever shown too early."""
    step = place.step
    page.goto(url + step.page + place.query)
    page.locator("#lesson .predict button").nth(step.answer).click()
    dragged_past_its_target(page, step)
    start, early, outcome = time.monotonic(), False, None
    while not outcome and time.monotonic() < start + 90:
        outcome, behind = page.evaluate(STATE, step.plot)
        early |= bool(outcome and behind)
        page.wait_for_timeout(30)
    return time.monotonic() - start, outcome, early


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache, dashboard(cache) as server, chromium() as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        for number, place in enumerate(PLACES):
            seconds, outcome, early = walked(page, server.url, place)
            print(
                f"{place.lesson.name} {place.index + 1}: {seconds:.1f} s{', too early' * early}.{outcome}", flush=True
            )
            for folder in sys.argv[1:]:
                page.wait_for_timeout(600)
                page.screenshot(path=f"{folder}/lesson{number:02}.png")
