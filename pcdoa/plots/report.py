"""One HTML page that holds its own copy of Plotly, so that it opens offline."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

from plotly.offline import get_plotlyjs

from pcdoa.experiments.presets import AUTHORS, PAPER, PRESETS
from pcdoa.plots.style import Figure, to_json
from pcdoa.plots.tables import is_data

_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="format-version" content="{version}"><title>pcdoa: the paper's figures, rerun</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #1b2330; max-width: 1000px; margin: 2rem auto; padding: 0 1rem }}
section {{ border-top: 1px solid #d8dde5; margin-top: 2rem }} .plot {{ height: 420px }}
</style><script>{plotly}</script></head><body>
<h1>The paper's figures, rerun</h1>{partial}
<p><cite>{paper}</cite>, by {authors}. All data here is simulated, with {trials} trials at each point of a sweep.
Bands are 95% intervals. ★ marks methods that this project adds. Click a legend entry to show or hide its curve.</p>
{sections}
<script>
const figures = {figures};
const config = {{responsive: true, displayModeBar: false, showSendToCloud: false}};
document.querySelectorAll(".plot").forEach((plot, i) => Plotly.newPlot(plot, {{...figures[i], config}}));
</script></body></html>
"""


def report_page(figures: Mapping[str, list[Figure]], trials: int, version: int, partial: bool) -> str:
    sections = [
        f"<section><h2>{escape(PRESETS[name].title)}</h2><p>{escape(PRESETS[name].caption)} "
        f'<a href="{name}.csv">Data as CSV</a></p>' + '<div class="plot"></div>' * len(drawn) + "</section>"
        for name, drawn in figures.items()
    ]
    return _PAGE.format(
        version=version,
        partial="<p><b>This report is partial: the run was stopped, and its sweeps lack points.</b></p>" * partial,
        plotly=get_plotlyjs(),
        paper=PAPER,
        authors=AUTHORS,
        trials=trials,
        sections="\n".join(sections),
        figures=to_json([one for drawn in figures.values() for one in drawn]).replace("<", r"\u003c"),
    )


POINT_COLUMNS = ("data", "series", "x_axis", "x", "y_axis", "y")


def plotted_points(figures: list[Figure]) -> Iterator[list[Any]]:
    """Every point of line figures, as rows under ``POINT_COLUMNS``."""
    for drawn in figures:
        x_title, y_title = (drawn["layout"][name]["title"]["text"] or "Row" for name in ("xaxis", "yaxis"))
        for trace in filter(is_data, drawn["data"]):
            for x, y in zip(trace["x"], trace["y"], strict=True):
                yield ["simulated", trace["name"], x_title, x, y_title, y]
