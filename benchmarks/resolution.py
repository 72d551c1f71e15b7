"""A cold /resolution in Chromium, against the same page of the first release, which git must have."""

import io
import subprocess
import tarfile
import tempfile
import time

from benchmarks.harness import ROOT, chromium, dashboard

RELEASE = "e0a0399"
# The fewest points on any method's curve, and the map's cells.
STATE = """() => {
  const data = (id) => document.querySelector(`#${id}.js-plotly-plot, #${id} .js-plotly-plot`)?._fullData ?? [];
  const curves = data("limits").filter((trace) => trace.mode === "lines+markers");
  const points = curves.map((trace) => Array.from(trace.y).filter((y) => y > 0).length);
  return [curves.length ? Math.min(...points) : 0, data("map")[0]?.z?.flat().length];
}"""


def timed(browser, name, folder):
    with tempfile.TemporaryDirectory() as cache, dashboard(cache, cwd=folder) as server:
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(server.url)
        page.wait_for_selector(".trace", state="attached")  # the scripts are loaded, and the workers awake
        start, rough = time.monotonic(), None
        page.goto(f"{server.url}/resolution")
        while not page.locator("#progress-text").inner_text().startswith("Done"):
            if rough is None and page.evaluate(STATE)[0] >= 3:
                rough = time.monotonic() - start
            page.wait_for_timeout(200)
        seconds, cells = time.monotonic() - start, page.evaluate(STATE)[1]
        page.close()
    print(f"{name}: {cells} cells in {seconds:.1f} s; three points of every curve after {rough / seconds:.0%} of that")
    return seconds


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as old, chromium() as browser:
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT))) as tree:
            tree.extractall(old, filter="data")
        print(f"{timed(browser, RELEASE, old) / timed(browser, 'now', ROOT):.1f} times as fast")
