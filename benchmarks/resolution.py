"""A cold /resolution in Chromium, against the same page of the last release, which git must have. [QUERY]"""

import sys
import tempfile
import time

from benchmarks.harness import ROOT, chromium, dashboard
from benchmarks.releases import RELEASES, checked_out


def timed(browser, folder, query):
    with tempfile.TemporaryDirectory() as cache, dashboard(cache, cwd=folder) as server:
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(server.url)
        page.wait_for_selector(".trace", state="attached")  # the scripts are loaded, and the workers awake
        start = time.monotonic()
        page.goto(f"{server.url}/resolution?{query}")
        while not page.locator("#progress-text").inner_text().startswith("Done"):
            page.wait_for_timeout(200)
        page.close()
        return time.monotonic() - start


if __name__ == "__main__":
    with checked_out(RELEASES[-1]) as old, chromium() as browser:
        for query in sys.argv[1:] or ("map=aided&rivals=", ""):
            now, before = (timed(browser, folder, query) for folder in (ROOT, old))
            print(f"/resolution?{query}: {now:.0f} s, or {now / before:.2f} of the release's time", flush=True)
