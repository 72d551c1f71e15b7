"""Monte Carlo curves, and resolution against aperture."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pcdoa.experiments.plan import Plan
from pcdoa.experiments.presets import GRID_NOTE
from pcdoa.experiments.resolution import APERTURES, noise_floor_deg, smallest_resolved
from pcdoa.model.checks import Array
from pcdoa.model.geometry import resolution_deg
from pcdoa.model.parameters import SCENE_PARAMETERS, Number
from pcdoa.model.scene import Scene
from pcdoa.plots.style import GREY, ORANGE, Figure, Trace, axis, dots, figure, line, method_line, style_of, tint
from pcdoa.theory.bounds import KINDS

_BOUND_DASHES = {
    "phase": "solid",
    "position": "dot",
    "hybrid": "dash",
    "calibrated": "dashdot",
    "noncoherent": "longdash",
}
_DECADES: dict[str, Any] = {"dtick": 1, "exponentformat": "none"}
_LEAST_RMSE = 1e-5


def grid_note(methods: Sequence[str], grids_deg: Mapping[str, Sequence[float]]) -> str:
    return GRID_NOTE if set(methods) & set(grids_deg) else ""


def sweep_figure(plan: Plan, stats: Mapping[str, Array], bounds: Mapping[str, Array], metric: str = "rmse") -> Figure:
    """``stats`` holds arrays (methods, values), named as the fields of ``Sweep``."""
    x, parameter = np.array(plan.values), SCENE_PARAMETERS[plan.key]
    assert isinstance(parameter, Number)
    title, note = parameter.title, grid_note(plan.methods, plan.grids_deg)
    if plan.key == "sep":
        cell = plan.scene.resolutions_deg[0]
        x, title = x / cell, f"Separation in units of Δ = {cell:.3g}°"
    if metric == "resolved":
        shares = [method_line(name, x, 100 * stats["resolved"][m], True) for m, name in enumerate(plan.methods)]
        return figure(shares, axis(title), axis("Trials resolved (%)", (-4, 104)), note, showlegend=True)

    # An exact answer on a grid has no logarithm.
    rmse, low, high = (
        np.maximum(stats[f"{'gap_' * (metric == 'gap')}rmse{end}_deg"], _LEAST_RMSE) for end in ("", "_low", "_high")
    )
    note += f" Errors under {_LEAST_RMSE:.5f}° are drawn at it." * bool((rmse == _LEAST_RMSE).any())
    traces = [_band(name, x, low[m], high[m]) for m, name in enumerate(plan.methods)]
    traces += [method_line(name, x, rmse[m], True) for m, name in enumerate(plan.methods)]
    shown = {"phase", "position"} | ({"hybrid"} if "aided" in plan.methods else set())
    shown |= {"calibrated"} if "beamforming-true" in plan.methods else set()
    for kind, dash in _BOUND_DASHES.items() if metric != "gap" else ():
        visible = True if kind in shown else "legendonly"
        traces.append(line(f"Bound: {KINDS[kind]}", x, bounds[kind], GREY, dash, 1.3, visible=visible))
    return figure(
        traces,
        axis(title),
        axis("RMSE (°)", log=True, **_DECADES),
        note,
        left=72,
        uirevision=plan.key,
    )


def _band(name: str, x: Array, low: Array, high: Array) -> Trace:
    done = np.isfinite(low)
    colour = style_of(name)[0]
    outline = np.r_[x[done], x[done][::-1]], np.r_[low[done], high[done][::-1]]
    quiet: Trace = {"showlegend": False, "hoverinfo": "skip", "legendgroup": name}
    return line(
        f"{name}, 95% band",
        outline[0],
        outline[1],
        colour,
        width=0,
        fill="toself",
        fillcolor=tint(colour, 0.18),
        **quiet,
    )


def _aperture_axis() -> dict[str, object]:
    ticks = {"tickvals": APERTURES[1::2], "ticktext": [f"{D:.0f}" for D in APERTURES[1::2]], "tickangle": 0}
    return axis("Aperture D (λ)", (APERTURES[0] / 2**0.5, APERTURES[-1] * 2**0.5), log=True, **ticks)


def _limit_line(scene: Scene, colour: str, width: float) -> Trace:
    D = np.array([APERTURES[0] / 2, APERTURES[-1] * 2])
    return line("λ/D", D, [resolution_deg(one, scene.first_deg) for one in D], colour, "dash", width, hoverinfo="skip")


def map_figure(scene: Scene, separations_deg: Array, share: Array, method: str) -> Figure:
    """``share`` is (apertures, separations)."""
    half = 2**0.5
    cells = {
        "type": "heatmap",
        "name": "Trials resolved (%)",
        "x": np.append(APERTURES, 2 * APERTURES[-1]) / half,
        "y": np.append(separations_deg, 2 * separations_deg[-1]) / half,
        "z": 100 * share.T,
        "customdata": [[[D, sep] for D in APERTURES] for sep in separations_deg],
        "zmin": 0,
        "zmax": 100,
        "colorscale": "Viridis",
        "xgap": 1,
        "ygap": 1,
        "colorbar": {"title": {"text": f"{method} (%)", "side": "right"}, "thickness": 12},
        "hovertemplate": "D = %{customdata[0]:.0f} λ, %{customdata[1]}° apart<br>%{z:.0f}% resolved<extra></extra>",
    }
    here = dots("Your scene", [scene.D], [scene.sep_deg], "#fff", size=11, hoverinfo="skip", showlegend=False)
    here["marker"]["line"] = {"color": "#111", "width": 2}
    ticks = {"tickvals": separations_deg, "ticktext": [f"{sep:g}" for sep in separations_deg], "showgrid": False}
    y = axis("Separation (°)", (separations_deg[0] / half, separations_deg[-1] * half), log=True, **ticks)
    return figure(
        [cells, _limit_line(scene, "#F0506E", 2.5), here], _aperture_axis() | {"showgrid": False}, y, left=80, right=80
    )


def limits_figure(scene: Scene, methods: Sequence[str], separations_deg: Array, share: Array) -> Figure:
    """``share`` is (methods, apertures, separations)."""
    traces = [
        method_line(name, APERTURES, [smallest_resolved(separations_deg, row) for row in share[m]], True)
        for m, name in enumerate(methods)
    ]
    ends, beam = [APERTURES[0] / 2, APERTURES[-1] * 2], scene.resolutions_deg[1]
    traces += [
        _limit_line(scene, GREY, 1.6),
        line("Subarray's beam", ends, [beam, beam], ORANGE, "dot"),
        line("SNR floor, blind", ends, [noise_floor_deg(scene)] * 2, GREY, "dot"),
    ]
    y = axis("Separation (°)", (separations_deg[0] / 1.6, max(1.6 * beam, 20)), log=True, **_DECADES)
    return figure(traces, _aperture_axis(), y, left=62)
