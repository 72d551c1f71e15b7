"""Renews the README's picture."""

import tempfile

from benchmarks.harness import ROOT, chromium, dashboard

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache, dashboard(cache) as server, chromium() as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(f"{server.url}/estimation")
        page.wait_for_selector("#estimates .trace", state="attached")
        page.screenshot(path=ROOT / "docs/screenshot.png")
