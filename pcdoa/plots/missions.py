"""A plan's accuracy against its spread, its error budget, and its scene from above."""

import numpy as np

from pcdoa.diagnosis.maps import ellipse
from pcdoa.experiments.advice import Advice, Case, Gain
from pcdoa.experiments.forecasts import MEDIAN, over_spreads
from pcdoa.experiments.missions import Mission
from pcdoa.experiments.siting import Siting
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
    Trace,
    axis,
    dots,
    figure,
    line,
    tabled,
    tint,
    uprights,
)
from pcdoa.theory.places import ELLIPSE_SIGMAS, semi_axes

OFFERED = "A beacon"
_QUANTITIES = (("Bearing", BLUE, "circle"), ("Separation", ORANGE, "diamond"))
_PLACES = (("Emitter 1", BLUE, "circle"), ("Emitter 2", ORANGE, "diamond"))
_ENLARGEMENTS = [mantissa * 10**power for power in range(8) for mantissa in (1, 2, 3, 5)]
_SEEN = 0.3  # of the spread: the length up to which the close-up enlarges an ellipse
_FEW_SPREADS = 3
_MARGIN = 1.3  # times the least and the most spread
_TICKS_APART = 0.16  # of the axis
_PARTED = 0.08  # of the distance: from here on, each emitter has a handle of its own
# A disc in pixels. Plotly's own circle is resized when it is taken by its rim, but a path only moves.
_HANDLE = "M-12,0C-12,7 -7,12 0,12C7,12 12,7 12,0C12,-7 7,-12 0,-12C-7,-12 -12,-7 -12,0Z"


def spread_figure(advice: Advice) -> Figure:
    """The forecast as lines and the trials' medians as dots, with the advised spread and the one that is drawn."""
    mission = advice.mission
    spreads_m = advice.spreads_m
    if len(spreads_m) < _FEW_SPREADS:  # the line still shows what the spread does
        spreads_m = (spreads_m[0] / 4, spreads_m[0] / 2, *spreads_m)
    spreads = np.array(spreads_m)
    forecast = over_spreads(mission, spreads_m)[..., MEDIAN]
    tried = [spread for spread in advice.spreads_m if Case(spread) in advice.trials]
    # Once a stage is whole, a dot holds still at the trials that the verdict counts.
    errors = [advice.trials[Case(spread)][:, : advice.count(Case(spread)) or None] for spread in tried]
    counts = [one.shape[1] for one in errors]
    medians = np.reshape([np.median(one, axis=1) for one in errors], (-1, mission.emitters))

    unaided = advice.without_the_beacon_deg(spreads_m) if mission.beacon else np.zeros(0)

    decades = np.log10(np.maximum(np.r_[forecast.ravel(), medians.ravel(), unaided], 1e-12))
    heights = 10 ** np.floor(decades.min() - 0.1), 10 ** np.ceil(decades.max() + 0.1)
    widths = spreads[0] / _MARGIN, spreads[-1] * _MARGIN

    def numbers(at: Array, degrees: Array, trials: list[int] | int) -> Trace:
        metres = np.radians(degrees) * mission.distance_m
        return tabled(spread_m=at, median_deg=degrees, median_m=metres, trials=trials)

    traces = []
    for n, (name, colour, symbol) in enumerate(_QUANTITIES[: mission.emitters]):
        hover = "%{x} m: %{y:.2g}°, or %{customdata[2]:.2g} m<extra></extra>"
        bound = line(name, spreads, forecast[:, n], colour, hovertemplate=hover, legendgroup=name)
        traces.append(bound | numbers(spreads, forecast[:, n], 0))
        if tried:
            hover = "%{x} m: %{y:.2g}° in %{customdata[3]} trials<extra></extra>"
            marks = dots(f"{name}, trials", tried, medians[:, n], colour, symbol, 9, hovertemplate=hover)
            marks |= {"legendgroup": name, "showlegend": False}
            traces.append(marks | numbers(np.array(tried), medians[:, n], counts))
    if mission.beacon:
        hover = "%{x} m: %{y:.2g}° without the beacon<extra></extra>"
        dotted = line("No beacon", spreads, unaided, BLUE, "dot", hovertemplate=hover, showlegend=False)
        # It is named on the plot, as a fifth entry would take the legend to three rows on a phone.
        dotted |= {"mode": "lines+text", "text": ["No beacon"], "textposition": "top right", "cliponaxis": False}
        traces.append(dotted | numbers(spreads, unaided, 0))
    if mission.spreads_m and advice.resolves:
        traces.append(line("Advised", [advice.advised.spread_m] * 2, heights, GREEN, width=2.5, **GUIDE))
    traces.append(uprights("Drawn", advice.drawn_m, heights))

    ticks = _ticks([advice.advised.spread_m, advice.drawn_m, *spreads_m], widths)
    x = axis("Spread (lines: bounds, dots: trials)", widths, log=True, tickvals=ticks, tickangle=0)
    x["ticktext"] = [quantity_text(one, "m") for one in ticks]
    y = axis("Median error (°)", heights, log=True, dtick=1, exponentformat="none")
    return figure(traces, x, y, left=72)


def siting_figure(siting: Siting) -> Figure:
    """For emitters among the platforms: each one's miss against the spread, and the trials' medians as drawn."""
    spreads = siting.spreads_m
    # A miss beyond the whole scene is no place, and would flatten the rest.
    beyond = max(spreads[-1], siting.mission.distances_m.max())
    curve = np.where(siting.curve_m < beyond, siting.curve_m, np.nan)
    medians = np.full(siting.mission.emitters, np.nan) if siting.misses_m is None else np.median(siting.misses_m, 1)
    medians[medians >= beyond] = np.nan
    shown = np.r_[curve.ravel(), medians]
    shown = shown[np.isfinite(shown)]
    decades = np.log10(shown if shown.size else [beyond])
    heights = 10 ** np.floor(decades.min() - 0.1), 10 ** np.ceil(decades.max() + 0.1)
    widths = spreads[0] / _MARGIN, spreads[-1] * _MARGIN

    traces = []
    for n, (name, colour, symbol) in enumerate(_PLACES[: siting.mission.emitters]):
        hover = "%{x:.3g} m: %{y:.2g} m<extra></extra>"
        bound = line(name, spreads, curve[:, n], colour, hovertemplate=hover, legendgroup=name)
        traces.append(bound | tabled(spread_m=spreads, median_m=curve[:, n], trials=0))
        if np.isfinite(medians[n]):
            hover = "%{x} m: %{y:.2g} m in %{customdata[2]} trials<extra></extra>"
            marks = dots(f"{name}, trials", [siting.spread_m], [medians[n]], colour, symbol, 9, hovertemplate=hover)
            marks |= {"legendgroup": name, "showlegend": False}
            traces.append(marks | tabled(spread_m=[siting.spread_m], median_m=medians[n], trials=siting.trials))
    traces.append(uprights("Drawn", siting.spread_m, heights))

    ticks = _ticks([siting.spread_m, spreads[0], spreads[-1], spreads[1], spreads[-2]], widths)
    x = axis("Spread (lines: bounds, dots: trials)", widths, log=True, tickvals=ticks, tickangle=0)
    x["ticktext"] = [quantity_text(one, "m") for one in ticks]
    y = axis("Median error of a place (m)", heights, log=True, dtick=1, exponentformat="none")
    return figure(traces, x, y, "" if shown.size else "No place at any of these spreads", left=72)


def _ticks(spreads_m: list[float], widths: tuple[float, float]) -> list[float]:
    """As many of the spreads as have room for their labels. The earlier ones go first."""
    room = _TICKS_APART * np.log(widths[1] / widths[0])
    ticks: list[float] = []
    for spread in spreads_m:
        if all(abs(np.log(spread / tick)) > room for tick in ticks):
            ticks.append(spread)
    return sorted(ticks)


def budget_figure(advice: Advice) -> Figure:
    """A bar for each error and quantity, at the advised spread. A beacon that is on offer has the first."""
    series = _QUANTITIES[: advice.mission.emitters]
    offered = {OFFERED: advice.offer.shares} if advice.offer else {}
    return _bars(advice.budget, series, advice.advised.spread_m, "untried", offered)


def siting_budget_figure(siting: Siting) -> Figure:
    """A bar for each error and emitter, as drawn."""
    return _bars(siting.budget, _PLACES[: siting.mission.emitters], siting.spread_m, "by the bounds", {})


def _bars(
    budget: dict[str, Gain],
    series: tuple[tuple[str, str, str], ...],
    spread_m: float,
    untried: str,
    more: dict[str, Array],
) -> Figure:
    """``more`` has the shares of further bars, which no trials check."""
    shares = more | {error.capitalize(): gain.shares for error, gain in budget.items()}
    gains = 100 * np.array(list(shares.values()))
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "y": list(shares),
            "x": gains[:, n].round(1),
            "marker": {"color": colour},
            "texttemplate": "%{x:.0f}%",
            "textposition": "outside",
            "cliponaxis": False,
        }
        for n, (name, colour, _) in enumerate(series)
    ]
    tried = all(gain.trials for gain in budget.values())
    title = f"Less error at {quantity_text(spread_m, 'm')}{'' if tried else f', {untried}'} (%)"
    x = axis(title, (0, 70 if gains.max() < 60 else 116), tickvals=list(range(0, 101, 20)))
    y = axis("", autorange="reversed") | {"type": "category"}
    return figure(traces, x, y, left=84, showlegend=True)


def emitter_handles(mission: Mission, spread_m: float, middle_m: Array) -> Array:
    """(handles, 2), in metres. A pair that looks like one point at this scale has one, at its mean place."""
    emitters = mission.emitters_m
    if np.linalg.norm(emitters[0] - emitters[-1]) > _PARTED * max(mission.distances_m.max(), spread_m):
        return middle_m + emitters
    bearing = np.radians(mission.bearing_deg)
    return middle_m + mission.distance_m * np.array([[np.sin(bearing), np.cos(bearing)]])


def beacon_handles(mission: Mission, middle_m: Array) -> Array:
    """(0 or 1, 2), in metres. In the scene from above it follows the emitters'."""
    return np.zeros((0, 2)) if mission.beacon is None else middle_m + mission.beacon.place_m[None]


def platform_handles(mission: Mission, spread_m: float, middle_m: Array) -> Array:
    """(K, 2), in metres."""
    return middle_m + np.array(mission.places) * spread_m


def overview_figure(mission: Mission, spread_m: float, middle_m: Array, siting: Siting | None = None) -> Figure:
    """The platforms about their ``middle_m`` (2,), any ellipses, and the emitters and any beacon to drag."""
    places = platform_handles(mission, spread_m, middle_m)
    traces = [
        _rays(mission, spread_m, middle_m),
        *_ellipses(siting, middle_m),
        _marks("Platforms", places, BLUE, "square", 7),
        _emitters(mission, spread_m, middle_m, siting),
    ]
    beacons = beacon_handles(mission, middle_m)
    if len(beacons):
        traces.append(_marks("Beacon", beacons, GREEN, "triangle-up", 12))
    reach = 1.15 * max(*mission.distances_m, *np.hypot(*(beacons - middle_m).T), spread_m)
    rearmost = min((np.r_[places, beacons] - middle_m)[:, 1].min(), mission.emitters_m[:, 1].min())
    behind = reach if mission.ring else 0.15 * reach - min(rearmost, 0)
    view = middle_m + np.array([[-reach, -behind], [reach, reach]])
    if siting is not None and siting.bounded.any():
        rims = np.vstack(_rims(siting, middle_m))
        view = np.array([np.minimum(view[0], rims.min(axis=0)), np.maximum(view[1], rims.max(axis=0))])
    emitters = emitter_handles(mission, spread_m, middle_m)
    return _to_scale(traces, view, np.r_[emitters, beacons], [RED] * len(emitters) + [GREEN] * len(beacons))


def formation_figure(mission: Mission, spread_m: float, middle_m: Array, siting: Siting | None = None) -> Figure:
    """The platforms, which can be dragged, and any emitter that stands among them, with its ellipse enlarged."""
    places = platform_handles(mission, spread_m, middle_m)
    near = mission.distances_m < spread_m
    seen = np.r_[places, middle_m + mission.emitters_m[near]]
    view = np.array([seen.min(axis=0) - 0.2 * spread_m, seen.max(axis=0) + 0.2 * spread_m])
    ellipses = []
    if siting is not None and (chosen := near & siting.bounded).any():
        rims = np.array(_rims(siting, middle_m))[chosen[siting.bounded]]
        room = _SEEN * spread_m / np.ptp(rims, axis=1).max()
        times = max((one for one in _ENLARGEMENTS if one <= room), default=1)
        centres = (middle_m + mission.emitters_m[chosen])[:, None]
        name = f"95% ellipse × {times:,}" if times > 1 else "95% ellipse"
        ellipses.append(_outlines(name, list(centres + times * (rims - centres))) | GUIDE)
    traces = [
        _rays(mission, spread_m, middle_m) | {"showlegend": not ellipses},
        *ellipses,
        _marks("Platforms", places, BLUE, "square", 10),
        _emitters(mission, spread_m, middle_m, siting) | {"showlegend": False},
    ]
    return _to_scale(traces, view, places, [BLUE] * len(places))


def _rays(mission: Mission, spread_m: float, middle_m: Array) -> Trace:
    """From the middle, or from each platform to emitters among them."""
    among = mission.stands_among(spread_m)
    starts = platform_handles(mission, spread_m, middle_m) if among else [middle_m]
    ends = [[start, middle_m + emitter, [np.nan, np.nan]] for emitter in mission.emitters_m for start in starts]
    x, y = np.array(ends).reshape(-1, 2).T
    return line("Lines of sight", x, y, GREY, "dot", 0.7 if among else 1.2, **GUIDE)


def _emitters(mission: Mission, spread_m: float, middle_m: Array, siting: Siting | None) -> Trace:
    """Their table has each one's ellipse: its half axes, and the bearing of the long one."""
    places = middle_m + mission.emitters_m
    marks = _marks("Emitters", places, RED, "star", 12)
    if len(emitter_handles(mission, spread_m, middle_m)) > 1:
        left_first = places[0, 0] <= places[1, 0]
        sides = ["top left", "top right"] if left_first else ["top right", "top left"]
        marks |= {"mode": "markers+text", "text": ["1", "2"], "textposition": sides, "textfont": {"size": 14}}
    if siting is None:
        return marks
    wide, long = np.where(siting.bounded, ELLIPSE_SIGMAS * semi_axes(siting.covariances_m2).T, np.nan)
    along = np.linalg.eigh(siting.covariances_m2)[1][..., 1]
    return marks | tabled(
        x_m=places[:, 0],
        y_m=places[:, 1],
        bound_median_m=np.where(siting.bounded, siting.forecast_m[:, MEDIAN], np.nan),
        ellipse_semi_major_m=long,
        ellipse_semi_minor_m=wide,
        ellipse_bearing_deg=np.where(siting.bounded, np.degrees(np.arctan2(*along.T)) % 180, np.nan),
    )


def _rims(siting: Siting, middle_m: Array) -> list[Array]:
    """The 95% ellipses (corners, 2) of the emitters that have one."""
    places = middle_m + siting.mission.emitters_m
    return [ellipse(places[n], siting.covariances_m2[n]) for n in np.flatnonzero(siting.bounded)]


def _ellipses(siting: Siting | None, middle_m: Array) -> list[Trace]:
    if siting is None or not siting.bounded.any():
        return []
    trace = _outlines("95% ellipse", _rims(siting, middle_m))
    return [trace | tabled(x_m=trace["x"], y_m=trace["y"])]


def _outlines(name: str, rims: list[Array]) -> Trace:
    x, y = np.vstack([np.r_[rim, [[np.nan, np.nan]]] for rim in rims]).T
    return line(name, x, y, RED, width=1.2, fill="toself", fillcolor=tint(RED, 0.12), hoverinfo="name")


def _marks(name: str, places: Array, colour: str, symbol: str, size: int) -> Trace:
    x, y = places.T
    return dots(name, x, y, colour, symbol, size, hoverinfo="name") | tabled(x_m=x, y_m=y)


def _to_scale(traces: list[Trace], view: Array, handles: Array, colours: list[str]) -> Figure:
    """``view`` (2, 2) has two corners that must be in sight. The ``handles`` are shapes, which the reader can drag."""
    disc: Trace = {"type": "path", "path": _HANDLE, "xsizemode": "pixel", "ysizemode": "pixel"}
    disc |= {"opacity": 0.2, "line": {"width": 0}}
    each = zip(handles.tolist(), colours, strict=True)
    shapes = [disc | {"xanchor": x, "yanchor": y, "fillcolor": colour} for (x, y), colour in each]
    across = axis("To the right (m)", view[:, 0], fixedrange=True)
    ahead = axis("Ahead (m)", view[:, 1], fixedrange=True, scaleanchor="x")
    return figure(traces, across, ahead, left=66, shapes=shapes, showlegend=True, uirevision=None)
