"""Resolution against aperture: the map, and each method's limit beside those of the bounds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pcdoa.experiments.laws import Law, law_of
from pcdoa.experiments.resolution import APERTURES, CURVE_APERTURES, SEPARATIONS_DEG, Limits, ResolutionMap
from pcdoa.model.checks import Array
from pcdoa.model.directions import resolution_deg
from pcdoa.model.scene import Scene
from pcdoa.plots.curves import BOUND_DASHES
from pcdoa.plots.style import (
    BLUE,
    GREY,
    GUIDE,
    ORANGE,
    PINK,
    RED,
    Figure,
    Trace,
    axis,
    dots,
    figure,
    label,
    label_of,
    limit_symbol,
    line,
    method_line,
    style_of,
    tabled,
    tint,
)

BOUND_NAMES = {"phase": "Blind bound", "hybrid": "Aided bound"}
_HALF = 2**0.25  # of a cell, as a factor
_LABEL_COLUMNS = 8  # that a label covers on a phone
_ENDS = np.array([APERTURES[0] / 2, APERTURES[-1] * 2])
# See-through, so that the page's own ink reads on it in either theme.
_SCALE = [[0, tint(ORANGE, 0.3)], [0.5, tint(GREY, 0.12)], [1, tint(BLUE, 0.62)]]


def map_figure(scene: Scene, found: ResolutionMap) -> Figure:
    """The first method's chance of resolving, and the line where that is a half. A cell without trials is blank."""
    name = found.methods[0]
    separations = found.separations_deg
    percent = 100 * found.resolved.T
    cells = {
        "type": "heatmap",
        "name": label_of(name),
        "x": _edges(found.apertures),
        "y": _edges(separations),
        "z": percent,
        "hoverongaps": False,
        "zmin": 0,
        "zmax": 100,
        "colorscale": _SCALE,
        "colorbar": {"thickness": 10, "outlinewidth": 0, "dtick": 50, "ticksuffix": "%", "xpad": 4},
        "hovertemplate": "D = %{customdata[0]:.0f} λ, %{customdata[1]}° apart<br>"
        "%{z:.0f}% of %{customdata[3]} trials<extra></extra>",
    } | tabled(
        aperture_wavelengths=found.apertures[None],
        separation_deg=separations[:, None],
        resolved_percent=percent,
        trials=found.trials.T,
    )
    limits = found.limits[name]
    half = np.full(len(APERTURES), np.nan)
    half[np.isin(APERTURES, limits.apertures)] = np.where(limits.bracketed, limits.deg, np.nan)
    here = dots("Your scene", [scene.D], [scene.sep_deg], "#fff", size=11, **GUIDE)
    here["marker"]["line"] = {"color": "#111", "width": 2}
    law = law_of(found.apertures, half) if len(limits.deg) == len(APERTURES) else None
    cell = _cell_deg(scene, found.apertures)
    if law and law.floor_deg:  # under the floor it would say nothing, and cross its label
        cell[cell < law.floor_deg] = np.nan
    traces = [
        cells,
        line(f"{label_of(name)} at 50%", APERTURES, half, RED, width=3.5, **GUIDE),
        line(limit_symbol(scene), APERTURES, cell, GREY, "dot", 2, **GUIDE),
        *_grating_lobe(scene),
        here,
    ]
    span = separations[0] / _HALF, separations[-1] * _HALF
    labels = _law_labels(law, np.array([half, cell]), span[0]) if law else []
    y = _separation_axis(span, showgrid=False)
    # A click on a point is lost if the map is redrawn under the pointer.
    return figure(traces, _aperture_axis(showgrid=False), y, left=62, clickanywhere=True, annotations=labels)


def limits_figure(scene: Scene, bounds: Mapping[str, Array], found: ResolutionMap | None) -> Figure:
    """The limits by the ``bounds`` at the ``CURVE_APERTURES``, and on top of them any that trials have ``found``."""
    beam = scene.resolutions_deg[1]
    traces = [
        line(BOUND_NAMES[kind], CURVE_APERTURES, limits, GREY, BOUND_DASHES[kind], 2.5)
        | tabled(aperture_wavelengths=CURVE_APERTURES, limit_deg=limits)
        for kind, limits in bounds.items()
    ]
    traces.append(line(limit_symbol(scene), _ENDS, _cell_deg(scene, _ENDS), GREY, "dot", 1.6, **GUIDE))
    traces.append(line("One subarray's beam", _ENDS, [beam, beam], ORANGE, "dot", showlegend=False, **GUIDE))
    if found is not None:
        traces += [_measured(name, limits) for name, limits in found.limits.items()]
        traces += [_perfect(name, limits) for name, limits in found.perfect_limits.items()]
        if found.perfect_limits:
            traces.append(line("Thin: without the errors", [np.nan], [np.nan], GREY, width=1, **GUIDE))
    words = label("One subarray's beam", 1, np.log10(beam), xref="paper", xanchor="right", yanchor="bottom")
    y = _separation_axis((SEPARATIONS_DEG[0] / 1.4, max(3 * beam, 40)))
    return figure(traces, _aperture_axis(), y, left=62, annotations=[words])


def slope_text(exponent: float) -> str:
    """The law D^(−exponent) as one would say it."""
    if exponent < 0.3:
        return "slowly"
    return "roughly as 1/√D" if exponent < 0.7 else "roughly as 1/D" if exponent < 1.3 else "faster than 1/D"


def _edges(centres: Array) -> Array:
    return np.append(centres, centres[-1] * _HALF**2) / _HALF


def _aperture_axis(**more: Any) -> dict[str, Any]:
    ticks = {"tickvals": [30, 100, 300, 1000, 3000], "tickformat": ".0f", "tickangle": 0}
    return axis("Aperture D (λ)", (APERTURES[0] / _HALF, APERTURES[-1] * _HALF), log=True, **ticks, **more)


def _separation_axis(span: tuple[float, float], **more: Any) -> dict[str, Any]:
    return axis("Separation (°)", span, log=True, dtick=1, exponentformat="none", **more)


def _cell_deg(scene: Scene, apertures: Array) -> Array:
    """λ/D at each aperture, in degrees."""
    return np.array([resolution_deg(D, scene.first_deg) for D in apertures])


def _grating_lobe(scene: Scene) -> list[Trace]:
    """Where evenly spaced subarrays first see two sources in step again."""
    if scene.layout == "random" or scene.xi is not None:
        return []
    steps = scene.D / np.diff(scene.offsets)[0]
    return [line("Grating lobe", _ENDS, steps * _cell_deg(scene, _ENDS), PINK, "dash", 2, **GUIDE)]


def _law_labels(law: Law, lines: Array, lowest_deg: float) -> list[dict[str, Any]]:
    """The names of the slope and the floor, each under all the ``lines`` (n, apertures) that pass over it."""
    apertures = np.array(APERTURES)

    def placed(text: str, column: int) -> dict[str, Any]:
        """With its right-hand end at that column."""
        height = max(np.nanmin(lines[:, column + 1 - _LABEL_COLUMNS : column + 1]) / _HALF, 2.5 * lowest_deg)
        return label(text, np.log10(apertures[column]), np.log10(height), xanchor="right", yanchor="top", align="right")

    labels = []
    if law.exponent:
        labels.append(placed(f"<b>Slope</b>, {slope_text(law.exponent)}".replace(" as", "<br>as"), _LABEL_COLUMNS - 1))
    if law.floor_deg:
        labels.append(placed(f"<b>Floor</b>, {law.floor_deg:.2g}°", len(apertures) - 1))
    return labels


def _limits_line(name: str, limits: Limits, markers: bool) -> Trace:
    numbers = tabled(
        aperture_wavelengths=limits.apertures, limit_deg=limits.deg, low_deg=limits.low_deg, high_deg=limits.high_deg
    )
    return method_line(name, limits.apertures, limits.deg, markers) | numbers


def _measured(name: str, limits: Limits) -> Trace:
    """An arrow marks a limit that is off the grid."""
    arrows = np.where(np.isnan(limits.low_deg), "arrow-down-open", "arrow-up-open")
    symbols = np.where(limits.bracketed, style_of(name)[2], arrows).tolist()
    marker = {"symbol": symbols, "size": np.where(limits.bracketed, 6, 13).tolist()}
    return _limits_line(name, limits, markers=True) | {"marker": marker}


def _perfect(name: str, limits: Limits) -> Trace:
    trace = _limits_line(name, limits, markers=False)
    trace["line"]["width"] = 1
    return trace | {"name": f"{label_of(name)}, without the errors", "showlegend": False}
