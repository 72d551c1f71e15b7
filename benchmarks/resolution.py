"""/resolution in Chromium, against the same page of the last release, which git must have.

A cold server gets each QUERY, and then one that has been up for a minute gets a first visit. [QUERY ...]
"""

import sys
import tempfile
import time

from benchmarks.harness import ROOT, chromium, dashboard
from benchmarks.releases import RELEASES, checked_out


def timed(browser, folder, query, idle_seconds=0):
    """The seconds from asking for the page to the end of its study."""
    with tempfile.TemporaryDirectory() as cache, dashboard(cache, cwd=folder, WARM=int(idle_seconds > 0)) as server:
        time.sleep(idle_seconds)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(server.url)
        page.wait_for_selector(".trace", state="attached")  # the scripts are loaded, and the workers awake
        start = time.monotonic()
        page.goto(f"{server.url}/resolution?{query}")
        page.locator("#progress-text", has_text="Done").wait_for(timeout=600_000)
        seconds = time.monotonic() - start
        page.close()
        return seconds


if __name__ == "__main__":
    visits = {f"cold, /resolution?{query}": (query, 0) for query in sys.argv[1:] or ("snr=27", "")}
    visits["a first visit after a minute"] = ("", 60)
    with checked_out(RELEASES[-1]) as old, chromium() as browser:
        for name, visit in visits.items():
            now, before = (timed(browser, folder, *visit) for folder in (ROOT, old))
            print(f"{name}: {now:.1f} s, or {now / before:.2f} of the release's {before:.1f} s", flush=True)
