"""A plan's accuracy against its spread, its error budget, and its scene from above."""

from collections.abc import Mapping

import numpy as np

from pcdoa.experiments.missions import Mission, Tried
from pcdoa.model.checks import Array
from pcdoa.model.units import quantity_text
from pcdoa.plots.style import (
    BLUE,
    GREEN,
    GREY,
    GUIDE,
    ORANGE,
    RED,
    Figure,
    axis,
    dots,
    figure,
    label,
    line,
    tabled,
    uprights,
)
from pcdoa.theory.budgets import Budget

_KINDS = (("Bearing", BLUE, "circle"), ("Separation", ORANGE, "diamond"))
_HANDLE = 11  # pixels
_PARTED = 0.08  # of the distance: from here on, each emitter has a handle of its own


def spread_figure(mission: Mission, advised_m: float, drawn_m: float, tried: Tried | None) -> Figure:
    spreads, curve = np.array(mission.spreads_m), mission.curve_deg[:, : mission.emitters]
    shown = curve[np.isfinite(curve)] if tried is None else np.r_[curve.ravel(), tried.medians.ravel()]
    decades = np.log10(shown[np.isfinite(shown) & (shown > 0)])
    span = 10 ** np.floor(decades.min(initial=0) - 0.1), 10 ** np.ceil(decades.max(initial=-3) + 0.1)
    traces = []
    for n, (name, colour, symbol) in enumerate(_KINDS[: mission.emitters]):
        metres = np.radians(curve[:, n]) * mission.distance_m
        hover = "%{x} m: %{y:.2g}°, or %{customdata[2]:.2g} m<extra></extra>"
        bound = line(f"{name}, bound", spreads, curve[:, n], colour, hovertemplate=hover)
        traces.append(bound | tabled(spread_m=spreads, median_deg=curve[:, n], median_m=metres, trials=0))
        if tried is not None and (done := tried.trials > 0).any():
            medians, hover = tried.medians[done, n], "%{y:.2g}° in %{customdata[2]} trials<extra></extra>"
            marks = dots(f"{name}, trials", spreads[done], medians, colour, symbol, 9, hovertemplate=hover)
            traces.append(marks | tabled(spread_m=spreads[done], median_deg=medians, trials=tried.trials[done]))
    traces.append(line("Advised", [advised_m] * 2, span, GREEN, width=2.5, **GUIDE))
    traces += [uprights("Drawn below", drawn_m, span)] * bool(spreads[0] / 1.3 <= drawn_m <= spreads[-1] * 1.3)
    ticks = {"tickvals": spreads, "ticktext": [quantity_text(one, "m") for one in spreads]}
    x = axis("Spread of the platforms", (spreads[0] / 1.3, spreads[-1] * 1.3), log=True, **ticks)
    return figure(traces, x, axis("Median error (°)", span, log=True, dtick=1, exponentformat="none"), left=72)


def budget_figure(costs: Budget, names: Mapping[str, str]) -> Figure:
    whole = np.array([costs.std_deg, costs.gap_std_deg])
    with np.errstate(invalid="ignore"):
        gains = 100 * (1 - np.array(list(costs.halved.values())) / whole)
    labels = [names[key].removeprefix("the ").capitalize() for key in costs.halved]
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "y": labels,
            "x": gains[:, n].round(1),
            "marker": {"color": colour},
        }
        | {"texttemplate": "%{x:.0f}%", "textposition": "outside", "cliponaxis": False}
        for n, (name, colour, _) in enumerate(_KINDS)
        if np.isfinite(whole[n])
    ]
    y = axis("", autorange="reversed") | {"type": "category"}
    return figure(
        traces,
        axis("Less error (%)", (0, 60 if np.nanmax(gains, initial=0) < 52 else 108)),
        y,
        left=172,
        showlegend=True,
    )


def emitters_of(mission: Mission) -> Array:
    bearings = np.radians(mission.bearings_deg)
    return mission.distance_m * np.c_[np.sin(bearings), np.cos(bearings)]


def emitter_handles(mission: Mission) -> Array:
    """One for a pair that looks like one point at this scale."""
    emitters = emitters_of(mission)
    return emitters if mission.apart_m > _PARTED * mission.distance_m else emitters.mean(axis=0, keepdims=True)


def overview_figure(mission: Mission, spread_m: float) -> Figure:
    places, emitters = np.array(mission.places) * spread_m, emitters_of(mission)
    traces = [
        _rays(emitters),
        _platforms(places, 7),
        dots("Emitters", emitters[:, 0], emitters[:, 1], RED, "star", 12, hoverinfo="name"),
    ]
    reach, behind = 1.15 * max(mission.distance_m, spread_m), mission.ring
    drawn = _to_scale(
        traces, (-reach, reach), (-reach if behind else -0.15 * reach, reach), emitter_handles(mission), RED
    )
    if mission.emitters > 1:
        words = f"{quantity_text(mission.apart_m, 'm')} apart, or {mission.separation_deg:.2g}°"
        drawn["layout"]["annotations"] = [label(words, *emitters.mean(axis=0).tolist(), yshift=24)]
    return drawn


def formation_figure(mission: Mission, spread_m: float) -> Figure:
    places, reach = np.array(mission.places) * spread_m, 0.7 * spread_m
    traces = [_rays(emitters_of(mission)), _platforms(places, 10)]
    return _to_scale(
        traces,
        (-reach, reach),
        (-0.6 * spread_m, 0.6 * spread_m) if places[:, 1].any() else (-reach / 2, reach / 2),
        places,
        BLUE,
    )


def _rays(emitters: Array) -> Figure:
    x, y = (np.ravel([[0, one, np.nan] for one in part]) for part in emitters.T)
    return line("Towards the emitters", x, y, GREY, "dot", 1.2, **GUIDE)


def _platforms(places: Array, size: int) -> Figure:
    return dots("Platforms", places[:, 0], places[:, 1], BLUE, "square", size, hoverinfo="name") | tabled(
        x_m=places[:, 0], y_m=places[:, 1]
    )


def _to_scale(
    traces: list[Figure], x: tuple[float, float], y: tuple[float, float], handles: Array, colour: str
) -> Figure:
    """The ``handles`` are shapes, which the reader can drag."""
    ring = {"type": "circle", "xsizemode": "pixel", "ysizemode": "pixel", "x0": -_HANDLE, "y0": -_HANDLE, "x1": _HANDLE}
    ring |= {"y1": _HANDLE, "fillcolor": colour, "opacity": 0.2, "line": {"width": 0}}
    shapes = [ring | {"xanchor": east, "yanchor": north} for east, north in handles.tolist()]
    across, ahead = axis("To the right (m)", x, fixedrange=True), axis("Ahead (m)", y, fixedrange=True, scaleanchor="x")
    return figure(traces, across, ahead, left=66, shapes=shapes, showlegend=True, uirevision=None)
