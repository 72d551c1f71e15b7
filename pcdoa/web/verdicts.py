"""The statements in words and numbers that stand above the plots."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from dash import html
from dash.development.base_component import Component

from pcdoa.diagnosis.result import Estimate
from pcdoa.diagnosis.wording import angles_text
from pcdoa.model.scene import Scene
from pcdoa.plots.style import label_of, limit_symbol, style_of


def banner(level: str, headline: str, detail: Any = "", *remedies: Component) -> Component:
    """``level`` is "good", "fair", "bad" or "plain"."""
    return html.Div([html.Strong(headline), html.P(detail), *remedies], className=f"banner {level}")


def resolutions_text(scene: Scene) -> str:
    whole, one = scene.resolutions_deg
    return (
        f"{limit_symbol(scene)} is {whole:.3g}°, and one subarray's beam is {one:.3g}° wide."
        + " The subarrays would overlap."
        * bool(scene.K > 1 and np.diff(np.sort(scene.offsets)).min() < scene.geometry.length)
    )


def results_table(
    results: Mapping[str, Estimate | str], extra: Mapping[str, Mapping[str, str]], worded: Callable[[str], str] = str
) -> Component:
    """A row for each method. ``extra`` holds further columns, by heading and then by method."""
    rows = []
    for name, found in results.items():
        refused = isinstance(found, str)
        remarks = [found] if isinstance(found, str) else found.warnings
        cells = [
            "Cannot run" if isinstance(found, str) else angles_text(found),
            *(column.get(name, "") for column in extra.values()),
            " ".join(map(worded, remarks)) or "None",
        ]
        swatch = html.Span(className="swatch", style={"background": style_of(name)[0]})
        head = html.Th([swatch, label_of(name)], scope="row")
        rows.append(html.Tr([head, *map(html.Td, cells)], className="refused" * refused))
    return table(["Method", "Angles ± one standard deviation", *extra, "Warnings"], rows)


def table(headings: Sequence[str], rows: Sequence[Component]) -> Component:
    head = html.Thead(html.Tr([html.Th(heading, scope="col") for heading in headings]))
    return html.Div(html.Table([head, html.Tbody(list(rows))]), className="scroll", tabIndex=0)
