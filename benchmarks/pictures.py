"""Renews the manual's pictures in docs/pictures, from the real pages. [NAME ...]"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import expect

from benchmarks.harness import ROOT, chromium, dashboard

PATIENCE_MS = 180_000


def settle(page):
    """Wait until no slider's step is on its way, any study is done, and the plots are drawn."""
    page.locator(".plot:not([hidden]) .trace").first.wait_for(state="attached")
    page.wait_for_timeout(1000)
    if page.locator("#progress-text").is_visible():
        page.locator(".cards:not(.stale) #progress-text", has_text="Done").wait_for()
    expect(page.locator("[data-dash-is-loading]")).to_have_count(0, timeout=PATIENCE_MS)
    page.wait_for_timeout(1500)


def type_in(box, text):
    box.fill(text)
    box.press("Enter")


def home(page, url):
    page.goto(url)


def estimation(page, url):
    """A closer pair, with the curves from before it pinned."""
    page.goto(f"{url}/estimation?methods=bss-nls,ml")
    settle(page)
    page.get_by_role("button", name="Pin").click()
    type_in(page.locator("#control-sep input[type=text]"), "0.1")


def resolution(page, url):
    page.goto(f"{url}/resolution")


def lesson(page, url):
    """The first step, explained, in the projector mode."""
    page.goto(url)
    page.get_by_role("button", name="Projector").click()
    page.get_by_role("link", name="Why aperture gives resolution").click()
    page.get_by_role("button", name="They drift 9 times as far").click()
    page.get_by_role("button", name="Move it for me").click()
    page.get_by_text("As you predicted").wait_for()


def tutorials_files(name):
    """Those that a tutorial's first block of Python writes, as a browser takes them, under their names."""
    tutorial = (ROOT / f"docs/tutorial-{name}.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(re.search(r"```python\n(.*?)```", tutorial, re.S)[1], {})
        return {one.name: {"name": one.name, "mimeType": "", "buffer": one.read_bytes()} for one in Path().iterdir()}


def answer_for_the_ring(page):
    type_in(page.locator("#ask-band input"), "300:3800")
    type_in(page.get_by_role("textbox", name="Radius"), "6 cm")
    page.locator("#verdict").get_by_role("button", name="Sound in air").click()
    page.locator("#verdict .banner.good").wait_for()


def bearing(page, url):
    """The tutorial's own file, with its answers to the page's questions."""
    page.goto(f"{url}/data")
    page.locator("#verdict strong").wait_for()
    page.locator("#upload input").set_input_files(tutorials_files("file")["ring.wav"])
    answer_for_the_ring(page)


def calibration(page, url):
    """The tutorial's walk and its table, likewise."""
    files = tutorials_files("calibrate")
    page.goto(f"{url}/calibrate")
    page.locator("#verdict strong").wait_for()
    page.locator("#upload input").set_input_files([files["walk.wav"], files["takes.csv"]])
    answer_for_the_ring(page)


def save(png, path):
    """With a palette of 256 colours, which takes a third of the room."""
    from PIL import Image  # the tests import this module, and save nothing

    Image.open(io.BytesIO(png)).quantize(dither=Image.Dither.NONE).save(path, optimize=True)


PICTURES = {one.__name__: one for one in (home, estimation, resolution, lesson, bearing, calibration)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache, dashboard(cache) as server, chromium() as browser:
        for name in sys.argv[1:] or PICTURES:
            page = browser.new_page(viewport={"width": 1366, "height": 768}, reduced_motion="reduce")
            page.set_default_timeout(PATIENCE_MS)
            PICTURES[name](page, server.url)
            settle(page)
            page.mouse.move(0, 0)
            save(page.screenshot(), ROOT / f"docs/pictures/{name}.png")
            page.close()
