"""An estimate as bearings from the array: on half a compass, on a whole one, or on the sky."""

import numpy as np

from pcdoa.diagnosis.courses import source_numbers
from pcdoa.diagnosis.result import Estimate
from pcdoa.model.checks import Array
from pcdoa.plots.style import GREY, GUIDE, Figure, Trace, axis, dots, figure, label, line, source_colour, tabled, tint

_DEPTH_DB = 30  # from the rim to the centre
_QUIET: Figure = GUIDE | {"showlegend": False}


def _point(theta_deg: Array | float, radius: Array | float) -> tuple[Array, Array]:
    return radius * np.sin(np.radians(theta_deg)), radius * np.cos(np.radians(theta_deg))


def bearings_figure(found: Estimate, straight: bool) -> Figure:
    """Level sources are rays, as long as they are strong. Raised ones are spots, with the zenith in the middle.

    The shade is the 95% interval, and an open mark is a direction that the array cannot tell from the source's.
    """
    half = 90 if straight and not (np.abs(found.theta_deg) > 90).any() else 180
    raised, drawn = found.elevation_deg is not None, np.flatnonzero(np.isfinite(found.theta_deg)).tolist()
    spokes_deg, arc = np.arange(-half + 30 * (half > 90), half + 1, 30), np.r_[np.linspace(-half, half, 121), np.nan]
    rings = _point(np.tile(arc, 3), np.repeat([1 / 3, 2 / 3, 1], len(arc)))
    across, up = np.c_[rings, _point(np.repeat(spokes_deg, 3), np.tile([0, 1, np.nan], len(spokes_deg)))]
    traces = [line("Grid", across, up, tint(GREY, 0.35), width=1, **_QUIET)]
    numbers = source_numbers(found)
    traces += [trace for l in drawn for trace in (_spot if raised else _ray)(found, l, numbers[l], half)]
    notes = [
        label(f"{theta}°".replace("-", "−"), *map(float, _point(theta, 1.12 + 0.08 * abs(np.sin(np.radians(theta))))))
        for theta in spokes_deg.tolist()
    ]
    levels = ("60° up", "30°", "0°") if raised else () if found.power_db is None else ("−20", "−10", "0 dB")
    notes += [
        label(text, *((ring / 3, -0.07) if half == 90 else (0, 0.07 - ring / 3)))
        for ring, text in enumerate(levels, start=1)
    ]
    x, y = (
        axis("", (-1.33, 1.33), visible=False),
        axis("", (-0.14 if half == 90 else -1.22, 1.22), visible=False, scaleanchor="x"),
    )
    whole = figure(traces, x, y, left=0, right=0, annotations=notes, showlegend=True)
    whole["layout"]["margin"]["b"] = 0
    return whole


def _of(values: Array | None, l: int) -> float:
    return np.nan if values is None else values[l]


def _row(found: Estimate, l: int) -> Figure:
    theta, reach = found.theta_deg[l], 1.96 * _of(found.std_deg, l)
    row = {"theta_deg": [theta], "low_deg": theta - reach, "high_deg": theta + reach}
    row |= {"power_db": _of(found.power_db, l), "range_wavelengths": _of(found.range, l)}
    return tabled(**row, elevation_deg=_of(found.elevation_deg, l)) | {"hoverinfo": "name"}


def _shade(found: Estimate, l: int, number: int, inner: float, outer: float, half: float) -> list[Trace]:
    theta, reach, colour = found.theta_deg[l], min(1.96 * _of(found.std_deg, l), 180), source_colour(number)
    if not reach > 0:
        return []
    arc = np.linspace(theta - reach, theta + reach, 25).clip(*(-90, 90) if half == 90 else (-360, 360))
    outline = _point(np.r_[arc, arc[::-1]], np.repeat([inner, outer], 25))
    return [line("Interval", *outline, colour, width=0, fill="toself", fillcolor=tint(colour, 0.25), **_QUIET)]


def _others(found: Estimate, l: int, number: int, radius: Array | float, half: float) -> list[Trace]:
    if found.alternatives_deg is None or not (shown := np.abs(found.alternatives_deg[l]) <= half).any():
        return []
    x, y = (part[shown] for part in _point(found.alternatives_deg[l], radius))
    marks = dots(f"Or source {number}", x, y, source_colour(number), "circle-open", 11, hoverinfo="name")
    return [marks | tabled(theta_deg=found.alternatives_deg[l][shown])]


def _ray(found: Estimate, l: int, number: int, half: float) -> list[Trace]:
    length = max(1 + np.nan_to_num(_of(found.power_db, l)) / _DEPTH_DB, 0.12)
    ends = _point(found.theta_deg[l], np.array([0, length]))
    ray = line(f"Source {number}", *ends, source_colour(number), width=3, mode="lines+markers") | _row(found, l)
    return [
        *_shade(found, l, number, 0, length, half),
        ray | {"marker": {"size": [0, 11]}},
        *_others(found, l, number, length, half),
    ]


def _spot(found: Estimate, l: int, number: int, half: float) -> list[Trace]:
    """One that is below the horizon is drawn as its image above, and points down."""
    up, reach = _of(found.elevation_deg, l), np.nan_to_num(1.96 * _of(found.elevation_std_deg, l))
    radius = 1 - np.clip(abs(up) + np.array([0, reach, -reach]), 0, 90) / 90
    name, symbol = (f"Source {number}", "circle") if up >= 0 else (f"Source {number}, below", "triangle-down")
    spot = dots(name, *_point(found.theta_deg[l], radius[:1]), source_colour(number), symbol, 12) | _row(found, l)
    others = up if found.alternative_elevations_deg is None else found.alternative_elevations_deg[l]
    return [
        *_shade(found, l, number, radius[1], radius[2], half),
        spot,
        *_others(found, l, number, 1 - np.abs(others) / 90, half),
    ]
