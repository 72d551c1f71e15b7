"""Renews the README's picture: a slider in mid-drag, with the curves from before it pinned."""

import tempfile

from benchmarks.harness import ROOT, chromium, dashboard

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache, dashboard(cache) as server, chromium() as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(f"{server.url}/estimation?methods=bss-nls,ml,aided")
        done = page.locator(".cards:not(.stale) #progress-text", has_text="Done")
        done.wait_for(timeout=120_000)
        page.get_by_role("button", name="Pin").click()
        handle = page.locator("#control-sep [role=slider]")
        handle.hover()
        page.mouse.down()
        place = handle.bounding_box()
        page.mouse.move(place["x"] - 12, place["y"] + place["height"] / 2, steps=4)
        page.wait_for_timeout(2000)
        done.wait_for(timeout=120_000)
        page.wait_for_timeout(1500)
        page.screenshot(path=ROOT / "docs/screenshot.png")
