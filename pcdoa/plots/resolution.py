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
    RED,
    VIOLET,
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

BOUND_NAMES = {"phase": "Bound, blind", "hybrid": "Bound, with positions"}
_HALF = 2**0.25  # of a cell, as a factor
_LABEL_REACH = 2**1.75  # the factor of apertures that half a label covers on a phone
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
        "colorbar": {
            "title": {"text": f"Trials that {label_of(name)} resolves (%)", "side": "right"},
            "thickness": 10,
            "outlinewidth": 0,
            "dtick": 50,
        },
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
    traces = [
        cells,
        line("50%", APERTURES, half, RED, width=3.5, **GUIDE),
        _aperture_limit(scene, "dash"),
        *_grating_lobe(scene),
        here,
    ]
    span = separations[0] / _HALF, separations[-1] * _HALF
    complete = len(limits.deg) == len(APERTURES)
    labels = _law_labels(scene, half, span) if complete else []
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
    traces.append(_aperture_limit(scene, "dot"))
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
    for power, words in ((1, "1/D"), (0.5, "1/√D")):
        if abs(exponent - power) < 0.12:
            return f"about as {words}"
    return f"as 1/D^{exponent:.1f}"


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


def _aperture_limit(scene: Scene, dash: str) -> Trace:
    return line(limit_symbol(scene), _ENDS, _cell_deg(scene, _ENDS), GREY, dash, 1.6, **GUIDE)


def _grating_lobe(scene: Scene) -> list[Trace]:
    """Where evenly spaced subarrays first see two sources in step again."""
    if scene.layout == "random" or scene.xi is not None:
        return []
    steps = scene.D / np.diff(scene.offsets)[0]
    return [line("First grating lobe", _ENDS, steps * _cell_deg(scene, _ENDS), VIOLET, "dot", 2, **GUIDE)]


def _law_labels(scene: Scene, half: Array, span: tuple[float, float]) -> list[dict[str, Any]]:
    """The slope's name under the lines and the floor's over them, each clear of all that pass its columns."""
    apertures = np.array(APERTURES)
    law: Law | None = law_of(apertures, half)
    if law is None:
        return []
    lines = np.array([half, _cell_deg(scene, apertures)])

    def placed(text: str, D: float, above: bool) -> dict[str, Any]:
        D = float(np.clip(D, apertures[0] * _LABEL_REACH / _HALF, apertures[-1] / _LABEL_REACH * _HALF))
        passing = lines[:, np.abs(np.log(apertures / D)) <= np.log(_LABEL_REACH * _HALF**2)]
        height = np.nanmax(passing) * _HALF if above else np.nanmin(passing) / _HALF
        height = np.clip(height, span[0] * 2.5, span[1] / 2.5)
        return label(text, np.log10(D), np.log10(height), yanchor="bottom" if above else "top")

    labels = []
    if law.exponent:
        labels.append(placed(f"<b>Slope</b>: falls<br>{slope_text(law.exponent)}", law.start, above=False))
    if law.floor_deg:
        labels.append(placed(f"<b>Floor</b>:<br>{law.floor_deg:.2g}°", apertures[-1], above=True))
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
