import pytest
from playwright.sync_api import expect

from benchmarks.harness import chromium, chromium_path

expect.set_options(timeout=40_000)

PLOTTED = """(id) => JSON.stringify(document.querySelector(`#${id} .js-plotly-plot`)?._fullData
  ?.map((trace) => [trace.x, trace.y, trace.z]))"""
DRAWN = ".plot:not([hidden]) :is(.trace, .hm, .annotation)"


class Tab:
    """A page that notes every console error and every request that leaves its address."""

    def __init__(self, context, url):
        self.page, self.url, self.problems = context.new_page(), url, []
        self.page.set_default_timeout(40_000)
        self.page.on("console", lambda message: message.type == "error" and self.problems.append(message.text))
        self.page.on("pageerror", lambda error: self.problems.append(error.stack))
        self.page.on(
            "request", lambda one: one.url.startswith((url, "blob:", "data:")) or self.problems.append(one.url)
        )

    def open(self, path):
        self.page.goto(path if path.startswith("http") else self.url + path)
        return self.ready()

    def visit(self, path):
        """Go to an address as a link would, which is quicker than loading the scripts again."""
        before = self.page.evaluate("page.visit")
        self.page.evaluate("(to) => (history.pushState({}, '', to), dispatchEvent(new Event('popstate')))", path)
        self.page.wait_for_function("(before) => page.visit !== before", arg=before)
        return self.ready()

    def ready(self):
        self.page.locator(DRAWN).first.wait_for(state="attached")
        return self.page

    def follow(self, name):
        """Go by the navigation, and wait for that page."""
        self.page.locator("nav").get_by_role("link", name=name).click()
        expect(self.page.locator("h1")).to_have_text("Scattered arrays that see as one" if name == "Home" else name)
        return self.ready()

    def plotted(self, plot):
        return self.page.evaluate(PLOTTED, plot)

    def figure(self, plot, part):
        return self.page.locator(f"#{plot} .js-plotly-plot").evaluate(f"(plot) => plot.{part}")

    def until(self, condition, what):
        for _ in range(800):
            if condition():
                return
            self.page.wait_for_timeout(50)
        pytest.fail(f"never happened: {what}")

    def studied(self):
        expect(self.page.locator(".stale")).to_have_count(0)
        expect(self.page.locator("#progress-text")).to_contain_text("Done")

    def box(self, key):
        """A control's text box, with its fold opened."""
        self._reveal(key)
        return self.page.locator(f"#control-{key} input[type=text]")

    def slider(self, key):
        return self.page.locator(f"#control-{key}").get_by_role("slider")

    def type(self, key, value):
        box = self.box(key)
        box.fill(str(value))
        box.press("Enter")

    def choose(self, key, label):
        self._reveal(key)
        self.page.locator(f"#control-{key} .dash-dropdown").click()
        self.page.get_by_role("option", name=label, exact=True).click()
        self.page.keyboard.press("Escape")

    def _reveal(self, key):
        self.page.locator(".panel").evaluate(
            "(panel, id) => panel.querySelector(id) ?? panel.querySelector('#more-fold')?.setAttribute('open', '')",
            f"#control-{key}",
        )
        self.page.locator(f"#control-{key}").evaluate("(one) => one.closest('details')?.setAttribute('open', '')")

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
