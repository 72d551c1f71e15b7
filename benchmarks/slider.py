"""An uncached slider step in Chromium, from key press to the new frame of its last plot, against a bare Dash app."""

import sys
import tempfile

import numpy as np

from benchmarks.harness import chromium, dashboard, free_port, running
from benchmarks.releases import RELEASES, checked_out

STEPS = 8
# A study may redraw the last scene just after the key, so a frame counts only if its figure records another one.
WATCH = """(ids) => {
  const plots = ids.map((id) => document.querySelector(`#${id} .js-plotly-plot`));
  const sceneOf = (plot) => JSON.stringify(plot.layout.meta?.origin);
  const newFrame = (plot, before = sceneOf(plot)) => new Promise((resolve) => {
    const drawn = () => {
      if (before && sceneOf(plot) === before) return;
      plot.removeListener("plotly_afterplot", drawn);
      requestAnimationFrame(() => setTimeout(resolve));
    };
    plot.on("plotly_afterplot", drawn);
  });
  addEventListener("keydown", ({ timeStamp }) => {
    const painted = Promise.all(plots.map((plot) => newFrame(plot))).then(() => performance.now() - timeStamp);
    window.step = Promise.race([painted, new Promise((resolve) => setTimeout(resolve, 5000, Infinity))]);
  }, true);
}"""
PAGES = {"/geometry": ["scene", "beam"], "/orthogonality": ["phasors", "correlation"], "/estimation": ["spectrum"]}
SLIDERS = [f"#control-{key}" for key in ("snr", "sep", "D", "K", "M")]
BOUND_SLIDERS = [f"#control-{key}" for key in ("snr", "gain", "heading", "K", "M")]  # those that move the limits
PLAN_SLIDERS = [f"#control-{key}" for key in ("signal", "apart", "distance", "platforms", "position_error")]


def bare_app():
    from dash import Dash, Input, Output, dcc, html

    app = Dash(__name__, assets_folder="none")
    app.layout = html.Div([dcc.Slider(0, 100, 1, value=1, marks=None, updatemode="drag", id="n"), dcc.Graph(id="plot")])

    @app.callback(Output("plot", "figure"), Input("n", "value"))
    def draw(n):
        return {"data": [{"y": np.sin(np.arange(100) * n / 100).tolist()}]}

    return app.server


def step_times(browser, url, plots, slider):
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.goto(url)
    for plot in plots:
        page.wait_for_selector(f"#{plot} .trace", state="attached")
    page.wait_for_timeout(1000)
    page.evaluate(WATCH, plots)
    times = []
    page.locator(f"{slider} [role=slider]").focus()
    for _ in range(STEPS):
        page.keyboard.press("ArrowRight")
        page.wait_for_timeout(700)  # long enough for a page's sweep to start, so the next step competes with it
        times.append(page.evaluate("window.step"))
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
        pages = {path: (ours.url + path, plots, SLIDERS) for path, plots in PAGES.items()}
        pages["/resolution"] = (ours.url + "/resolution", ["limits"], BOUND_SLIDERS)
        pages |= {"/plan": (ours.url + "/plan", ["spreads"], PLAN_SLIDERS), "bare": (bare.url, ["plot"], ["body"] * 5)}
        pages["the release's /estimation"] = (release.url + "/estimation", ["spectrum"], SLIDERS)
        # The pages take turns, so that the machine's moods fall on all of them.
        turns = [[step_times(browser, url, plots, each[n]) for url, plots, each in pages.values()] for n in range(5)]
        steps = dict(zip(pages, np.median(turns, axis=(0, 2)), strict=True))
        for name, step in steps.items():
            print(f"{name}: {step:.0f} ms, {step / steps['bare']:.2f} bare callbacks")
        print(f"/estimation takes {steps['/estimation'] / step:.2f} of the release's time")


if __name__ == "__main__":
    main()
