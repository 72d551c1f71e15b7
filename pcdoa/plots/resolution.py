"""Resolution against aperture: the map, and each method's limit."""

from typing import Any

import numpy as np

from pcdoa.experiments.resolution import APERTURES, CURVE_APERTURES, ResolutionStudy, noise_floor_deg
from pcdoa.experiments.streaming import Table
from pcdoa.model.directions import resolution_deg
from pcdoa.model.scene import Scene
from pcdoa.plots.style import (
    GREY,
    GUIDE,
    ORANGE,
    Figure,
    Trace,
    axis,
    dots,
    figure,
    label_of,
    limit_symbol,
    line,
    method_line,
    style_of,
    tabled,
)

_HALF = 2**0.25  # of a cell, as a factor
_EDGES = {"under": "arrow-down-open", "over": "arrow-up-open"}


def _aperture_axis(**more: Any) -> dict[str, Any]:
    ticks = {"tickvals": CURVE_APERTURES[1::2], "tickformat": ".0f", "tickangle": 0}
    return axis("Aperture D (λ)", (APERTURES[0] / _HALF, APERTURES[-1] * _HALF), log=True, **ticks, **more)


def _limit_line(scene: Scene, colour: str, width: float) -> Trace:
    D = np.array([APERTURES[0] / 2, APERTURES[-1] * 2])
    limits = [resolution_deg(one, scene.first_deg) for one in D]
    return line(limit_symbol(scene), D, limits, colour, "dash", width, **GUIDE)


def map_figure(scene: Scene, study: ResolutionStudy, table: Table) -> Figure:
    """A cell without trials is blank."""
    (share, trials), separations = study.chances(table), study.separations_deg
    D = np.array(APERTURES)[None]
    cells = {
        "type": "heatmap",
        "name": label_of(study.methods[0]),
        "x": np.append(APERTURES, APERTURES[-1] * _HALF**2) / _HALF,
        "y": np.append(separations, separations[-1] * _HALF**2) / _HALF,
        "z": 100 * share.T,
        "hoverongaps": False,
        "zmin": 0,
        "zmax": 100,
        "colorscale": "Viridis",
        "colorbar": {"title": {"text": f"{label_of(study.methods[0])} (%)", "side": "right"}, "thickness": 12},
        "hovertemplate": "D = %{customdata[0]:.0f} λ, %{customdata[1]}° apart<br>"
        "%{z:.0f}% of %{customdata[3]} trials<extra></extra>",
    } | tabled(
        aperture_wavelengths=D, separation_deg=separations[:, None], resolved_percent=100 * share.T, trials=trials.T
    )
    here = dots("Your scene", [scene.D], [scene.sep_deg], "#fff", size=11, **GUIDE)
    here["marker"]["line"] = {"color": "#111", "width": 2}
    ticks = {"tickvals": separations[::4], "tickformat": "~r", "showgrid": False}
    y = axis("Separation (°)", (separations[0] / _HALF, separations[-1] * _HALF), log=True, **ticks)
    traces = [cells, _limit_line(scene, "#F0506E", 2.5), here]
    # A click on a point is lost if the map is redrawn under the pointer.
    return figure(traces, _aperture_axis(showgrid=False), y, left=76, clickanywhere=True)


def limits_figure(scene: Scene, study: ResolutionStudy, table: Table) -> Figure:
    curves = range(len(study.curves))
    traces = [_curve(study, table, curve, method) for curve in curves for method in range(len(study.methods))]
    ends, beam = [APERTURES[0] / 2, APERTURES[-1] * 2], scene.resolutions_deg[1]
    traces += [
        _limit_line(scene, GREY, 1.6),
        line("Subarray's beam", ends, [beam, beam], ORANGE, "dot", **GUIDE),
        line("Noise floor, blind", ends, [noise_floor_deg(scene)] * 2, GREY, "dot"),
    ]
    if len(curves) > 1:
        traces.append(line("Thin: without the errors", [np.nan], [np.nan], GREY, width=1, **GUIDE))
    y = axis("Separation (°)", (study.separations_deg[0] / 1.6, max(1.6 * beam, 20)), log=True, dtick=1)
    return figure(traces, _aperture_axis(), y, left=62)


def _curve(study: ResolutionStudy, table: Table, curve: int, method: int) -> Trace:
    name, limits = study.methods[method], [study.limit(table, plan, method) for plan in study.curves[curve]]
    D, found = [D for D, limit in zip(CURVE_APERTURES, limits, strict=True) if limit], list(filter(None, limits))
    deg, low, high = np.array([(one.deg, one.low_deg, one.high_deg) for one in found]).reshape(-1, 3).T
    trace = method_line(name, D, deg, not curve) | tabled(
        aperture_wavelengths=D, limit_deg=deg, low_deg=low, high_deg=high
    )
    if curve:
        trace["line"]["width"] = 1
        return trace | {"name": f"{label_of(name)}, without the errors", "showlegend": False}
    symbols = [_EDGES.get(one.edge, style_of(name)[2]) for one in found]
    return trace | {"marker": {"symbol": symbols, "size": [13 if one.edge else 6 for one in found]}}
