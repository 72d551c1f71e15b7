import pytest
from playwright.sync_api import expect

from benchmarks.harness import chromium, chromium_path

expect.set_options(timeout=60_000)

PLOTTED = """(id) => JSON.stringify([...document.querySelectorAll(id ? `#${id}` : ".graph")]
  .map((plot) => plot._fullData?.map((trace) => [trace.x, trace.y, trace.z])))"""


class Tab:
    """A page that notes every console error and every request that leaves its server."""

    def __init__(self, context, url):
        self.page, self.url, self.problems = context.new_page(), url, []
        self.page.set_default_timeout(60_000)
        self.page.on("console", lambda message: message.type == "error" and self.problems.append(message.text))
        self.page.on("pageerror", lambda error: self.problems.append(str(error)))
        self.page.on(
            "request", lambda one: one.url.startswith((url, "blob:", "data:")) or self.problems.append(one.url)
        )

    def open(self, path):
        self.page.goto(path if path.startswith("http") else self.url + path)
        self.page.locator(".plot:not(.waiting)").first.wait_for(state="attached")
        return self.page

    def plotted(self, plot=None):
        return self.page.evaluate(PLOTTED, plot)

    def until(self, condition, what):
        for _ in range(1200):
            if condition():
                return
            self.page.wait_for_timeout(50)
        pytest.fail(f"never happened: {what}")

    def type(self, key, value):
        box = self.page.locator(f"#control-{key} input[type=text]")
        box.fill(str(value))
        box.press("Enter")

    def download(self, button):
        with self.page.expect_download() as started:
            button.click()
        return started.value.path().read_bytes()


@pytest.fixture(scope="module")
def browser(require):
    require(chromium_path(), "Chromium")
    with chromium() as browser:
        yield browser


@pytest.fixture
def new_tab(browser, server):
    """Each tab is another user."""
    tabs = []

    def make(url=server, **options):
        context = browser.new_context(**{"viewport": {"width": 1366, "height": 768}} | options)
        tabs.append(Tab(context, url))
        return tabs[-1]

    yield make
    for tab in tabs:
        tab.page.context.close()
    assert [problem for tab in tabs for problem in tab.problems] == []


@pytest.fixture
def tab(new_tab):
    return new_tab()
