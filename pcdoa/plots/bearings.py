"""An estimate as bearings from the array."""

import numpy as np

from pcdoa.estimators.result import Estimate
from pcdoa.model.checks import Array
from pcdoa.plots.style import GREY, GUIDE, SOURCE_COLOURS, Figure, axis, figure, label, line, tabled, tint

_DEPTH_DB = 30  # from the rim to the centre
_SPOKES_DEG = np.arange(-90, 91, 30)


def _point(theta_deg: Array | float, radius: Array | float) -> tuple[Array, Array]:
    return radius * np.sin(np.radians(theta_deg)), radius * np.cos(np.radians(theta_deg))


def bearings_figure(found: Estimate) -> Figure:
    """A ray for each source, as long as it is strong, in a wedge that is its 95% interval."""
    arc, faint = np.r_[np.linspace(-90, 90, 61), np.nan], tint(GREY, 0.35)
    rings = _point(np.tile(arc, 3), np.repeat([1 / 3, 2 / 3, 1], len(arc)))
    spokes = _point(np.repeat(_SPOKES_DEG, 3), np.tile([0, 1, np.nan], len(_SPOKES_DEG)))
    quiet: Figure = GUIDE | {"showlegend": False}
    across, up = np.c_[rings, spokes]
    traces = [line("Grid", across, up, faint, width=1, **quiet)]
    unknown = np.full(len(found.theta_deg), np.nan)
    stds, powers, ranges = (unknown if one is None else one for one in (found.std_deg, found.power_db, found.range))
    for l in np.flatnonzero(np.isfinite(found.theta_deg)):
        theta, half, colour = found.theta_deg[l], 1.96 * stds[l], SOURCE_COLOURS[l]
        length = max(1 + np.nan_to_num(powers[l]) / _DEPTH_DB, 0.12)
        if half > 0:
            wedge = _point(
                np.r_[0, np.linspace(max(theta - half, -90), min(theta + half, 90), 25)], np.r_[0, [length] * 25]
            )
            traces.append(
                line("Interval", *wedge, colour, width=0, fill="toself", fillcolor=tint(colour, 0.25), **quiet)
            )
        row = {"theta_deg": [theta], "low_deg": theta - half, "high_deg": theta + half, "power_db": powers[l]}
        ray = line(f"Source {l + 1}", *_point(theta, np.array([0, length])), colour, width=3, mode="lines+markers")
        traces.append(
            ray | tabled(**row, range_wavelengths=ranges[l]) | {"marker": {"size": [0, 11]}, "hoverinfo": "name"}
        )
    notes = [label(f"{theta}°".replace("-", "−"), *map(float, _point(theta, 1.11))) for theta in _SPOKES_DEG.tolist()]
    if found.power_db is not None:
        notes += [label(text, ring / 3, -0.07) for ring, text in enumerate(("−20", "−10", "0 dB"), start=1)]
    x, y = axis("", (-1.22, 1.22), visible=False), axis("", (-0.14, 1.2), visible=False, scaleanchor="x")
    drawn = figure(traces, x, y, left=0, right=0, annotations=notes, showlegend=True)
    drawn["layout"]["margin"]["b"] = 0
    return drawn
