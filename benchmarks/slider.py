"""An uncached slider step in Chromium, from key press to the frame of its last plot, against a bare Dash app."""

import sys
import tempfile

import numpy as np

from benchmarks.harness import chromium, dashboard, free_port, running
from benchmarks.releases import RELEASES, checked_out

STEPS = 8
WATCH = """(ids) => {
  window.marks = {};
  addEventListener("keydown", (event) => (marks = { start: event.timeStamp }), true);
  for (const id of ids) {
    const plot = document.querySelector(`#${id} .js-plotly-plot`);
    plot.on("plotly_afterplot", () => requestAnimationFrame(() => setTimeout(() => (marks.end = performance.now()))));
  }
}"""
PAGES = {"/geometry": ["scene", "beam"], "/orthogonality": ["phasors", "correlation"], "/estimation": ["spectrum"]}


def bare_app():
    from dash import Dash, Input, Output, dcc, html

    app = Dash(__name__, assets_folder="none")
    app.layout = html.Div([dcc.Slider(0, 100, 1, value=1, marks=None, updatemode="drag", id="n"), dcc.Graph(id="plot")])

    @app.callback(Output("plot", "figure"), Input("n", "value"))
    def draw(n):
        return {"data": [{"y": np.sin(np.arange(100) * n / 100).tolist()}]}

    return app.server


def step_times(browser, url, plots, sliders):
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.goto(url)
    for plot in plots:
        page.wait_for_selector(f"#{plot} .trace", state="attached")
    page.wait_for_timeout(1000)
    page.evaluate(WATCH, plots)
    times = []
    for slider in sliders:
        page.locator(f"{slider} [role=slider]").focus()
        for _ in range(STEPS):
            page.keyboard.press("ArrowRight")
            page.wait_for_timeout(700)  # long enough for a page's sweep to start, so the next step competes with it
            times.append(page.evaluate("marks.end - marks.start"))
    page.close()
    return np.array(times)


def main():
    port = free_port()
    command = [
        sys.executable,
        "-m",
        "gunicorn",
        "--no-control-socket",
        "--log-level",
        "error",
        "-b",
        f"127.0.0.1:{port}",
    ]
    with (
        tempfile.TemporaryDirectory() as cache,
        chromium() as browser,
        running([*command, "benchmarks.slider:bare_app()"], port) as bare,
        dashboard(cache) as ours,
        checked_out(RELEASES[-1]) as tree,
        dashboard(f"{cache}/release", cwd=tree) as release,
    ):
        base = np.median(step_times(browser, bare.url, ["plot"], ["body"] * 5))
        print(f"bare Dash callback: {base:.0f} ms")
        sliders = [f"#control-{key}" for key in ("signal", "apart", "distance", "platforms", "position_error")]
        print(f"/plan: {np.median(step_times(browser, ours.url + '/plan', ['spreads'], sliders)) / base:.2f} times")
        sliders = [f"#control-{key}" for key in ("snr", "sep", "D", "K", "M")]
        before = np.median(step_times(browser, release.url + "/estimation", ["spectrum"], sliders))
        print(f"/estimation at {RELEASES[-1]}: {before:.0f} ms, {before / base:.2f} times")
        for path, plots in PAGES.items():
            times = step_times(
                browser, ours.url + path, plots, [f"#control-{key}" for key in ("snr", "sep", "D", "K", "M")]
            )
            step, each = np.median(times), np.median(times.reshape(5, -1), axis=1) / base
            print(f"{path}: {step:.0f} ms, {step / base:.2f} times (snr, sep, D, K, M: {each.round(2)})")


if __name__ == "__main__":
    main()
