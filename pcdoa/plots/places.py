"""Sources on a map of the array, to scale, and their ellipses at a scale of their own."""

import numpy as np

from pcdoa.diagnosis.maps import Map, ellipse
from pcdoa.model.checks import Array
from pcdoa.plots.style import GREY, Figure, Trace, axis, dots, figure, label, line, source_colour, tabled, tint

_UNITS = {"km": 1e3, "m": 1.0, "mm": 1e-3, "µm": 1e-6}
_KILOMETRES_FROM = 10_000  # metres across the map
_MARGIN = 0.1  # of the width of all that is on the map
_LEAST_SIDES = (1, 0.5)  # the same for its x and y, so that a line of points does not make it a strip
_OVERSHOOT = 1.12  # of the way to its source: a ray's length, so that rays are seen to cross
_MOST_SENSORS = 2000
_MOST_NUMBERED = 24  # subarrays
_UNLISTED: Trace = {"showlegend": False}


def map_figure(drawn: Map, numbers: list[int], times_s: Array | None = None) -> Figure:
    """The sources have these ``numbers``, and a track's windows their ``times_s``. Nothing is enlarged.

    All that belongs to a source is one group of the legend. The exported numbers are in metres.
    """
    outlines = {l: ellipse(drawn.places[l], drawn.covariances[l]) for l in _with_ellipses(drawn)}
    points = np.concatenate([drawn.sensors, drawn.places, drawn.paths.reshape(-1, 2), *outlines.values()])
    width = float(np.max(np.nanmax(points, axis=0) - np.nanmin(points, axis=0)))
    arrows = drawn.origin + width * np.where(drawn.placed[:, None], np.nan, drawn.directions)
    unit = "km" if width >= _KILOMETRES_FROM else "m"
    scale = _UNITS[unit]

    traces, labels = [], []
    for l, number in enumerate(numbers):
        if drawn.placed[l]:
            own = [*_rays(drawn, l, number), *_path(drawn.paths[l], number, times_s)]
            own += [_outline(outlines[l], number) | _UNLISTED] if l in outlines else []
            own.append(_place(drawn.places[l], drawn.covariances[l], number))
            labels.append(_name(f"<b>{number}</b>", drawn.places[l] / scale, 15, 13))
        elif np.isfinite(arrows[l]).all():
            own = [*_path(drawn.paths[l], number, times_s), _bearing(drawn.origin, arrows[l], number)]
            labels.append(_name(f"<b>{number}</b>", arrows[l] / scale, 15, 13))
        else:
            continue
        traces += [trace | {"legendgroup": f"source {number}"} for trace in own]
    if 1 < len(drawn.numbers) <= _MOST_NUMBERED:
        each = zip(drawn.numbers.tolist(), drawn.subarrays / scale, strict=True)
        labels += [_name(f"S{number + 1}", middle, 11, -16) for number, middle in each]

    points = np.concatenate([points, arrows])
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    reach = np.maximum(high - low, np.multiply(_LEAST_SIDES, width)) / 2 + _MARGIN * width
    spans = ((low + high)[:, None] / 2 + np.outer(reach, [-1, 1])) / scale
    names = ("x, east", "y, north") if drawn.on_the_earth else ("x", "y")
    x, y = _equal_axes([f"{name} ({unit})" for name in names], spans)
    traces = [_in_units(trace, scale) for trace in (*_array(drawn), *traces)]
    return figure(traces, x, y, annotations=labels, showlegend=True)


def ellipses_figure(drawn: Map, numbers: list[int]) -> Figure | None:
    """Each source's 95% ellipse about its own place. On the map most are smaller than their marks."""
    outlines = {numbers[l]: ellipse(np.zeros(2), drawn.covariances[l]) for l in _with_ellipses(drawn)}
    if not outlines:
        return None
    reach = max(np.abs(outline).max() for outline in outlines.values())
    unit = _unit_for(reach)
    traces = [
        _outline(outline, number)
        | tabled(x_offset_m=outline[:, 0], y_offset_m=outline[:, 1])
        | {"name": f"Source {number}: {_size_text(outline)}"}
        for number, outline in outlines.items()
    ]
    span = np.array([-1.1, 1.1]) * reach / _UNITS[unit]
    x, y = _equal_axes([f"{name} from the place ({unit})" for name in "xy"], np.array([span, span]))
    return figure([_in_units(one, _UNITS[unit]) for one in traces], x, y, showlegend=True)


def _equal_axes(titles: list[str], spans: Array) -> tuple[Figure, Figure]:
    """The frame gives way to the card's shape. Spans that gave way would grow with every change of its size."""
    x, y = (
        axis(title, span, constrain="domain", exponentformat="none") for title, span in zip(titles, spans, strict=True)
    )
    return x, y | {"scaleanchor": "x"}


def _with_ellipses(drawn: Map) -> list[int]:
    """The sources whose place has an error bar."""
    return np.flatnonzero(drawn.placed & np.isfinite(drawn.covariances).all(axis=(1, 2))).tolist()


def _unit_for(length_m: float) -> str:
    return next((unit for unit, size in _UNITS.items() if length_m >= (0.5 if unit == "m" else 1) * size), "µm")


def _size_text(outline: Array) -> str:
    """The length and width of an ellipse about zero."""
    radii = np.hypot(*outline.T)
    unit = _unit_for(radii.max())
    length, width = (float(f"{2 * radius / _UNITS[unit]:.2g}") for radius in (radii.max(), radii.min()))
    return f"{length:g} × {width:g} {unit}"


def _in_units(trace: Trace, metres: float) -> Trace:
    """As lists, since long arrays travel in single precision, which is too coarse for a surveyor's coordinates."""
    return trace | {name: [None if np.isnan(one) else one / metres for one in trace[name].tolist()] for name in "xy"}


def _name(text: str, point: Array, size: int, up: int) -> Figure:
    return label(text, float(point[0]), float(point[1]), yshift=up + 2, font={"size": size})


def _xy(points: Array) -> tuple[Array, Array]:
    return points[..., 0].ravel(), points[..., 1].ravel()


def _exported(points: Array, **more: Array | float) -> Trace:
    return tabled(x_m=points[:, 0], y_m=points[:, 1], **more)


def _array(drawn: Map) -> list[Trace]:
    sensors = drawn.sensors[:: len(drawn.sensors) // _MOST_SENSORS + 1]
    traces = [dots("Sensors", *_xy(sensors), GREY, size=4, hoverinfo="skip", legendrank=1001) | _exported(sensors)]
    kinds = (("Subarrays", ~drawn.outvoted, "circle-open"), ("Outvoted", drawn.outvoted, "square-x-open"))
    for name, kept, symbol in kinds:
        if kept.any() and len(kept) > 1:
            middles, numbers = drawn.subarrays[kept], drawn.numbers[kept] + 1
            about = {"text": [f"Subarray {number}" for number in numbers], "hoverinfo": "text+x+y", "legendrank": 1002}
            traces.append(dots(name, *_xy(middles), GREY, symbol, 15) | about | _exported(middles, subarray=numbers))
    origin = drawn.origin[None]
    cross = dots("Middle", *_xy(origin), GREY, "cross-thin-open", 12, legendrank=1003)
    return [*traces, cross | _exported(origin)]


def _rays(drawn: Map, l: int, number: int) -> list[Trace]:
    """From each subarray along its own bearing, to a little past the source."""
    lengths = _OVERSHOOT * np.linalg.norm(drawn.places[l] - drawn.subarrays, axis=1, keepdims=True)
    ends = drawn.subarrays + lengths * drawn.rays[l]
    strokes = np.stack([drawn.subarrays, ends, np.full_like(ends, np.nan)], axis=1)
    bearings = np.degrees(np.arctan2(*drawn.rays[l].T))
    traces = []
    for name, kept, dash in (("Rays", ~drawn.outvoted, "solid"), ("Outvoted rays", drawn.outvoted, "dot")):
        if (kept := kept & np.isfinite(bearings)).any():
            colour = tint(source_colour(number), 0.75 if dash == "solid" else 1)
            rays = line(f"{name} to source {number}", *_xy(strokes[kept]), colour, dash, 1.3)
            table = _exported(drawn.subarrays[kept], subarray=drawn.numbers[kept] + 1, theta_deg=bearings[kept])
            traces.append(rays | table | _UNLISTED | {"hoverinfo": "skip"})
    return traces


def _path(places: Array, number: int, times_s: Array | None) -> list[Trace]:
    """It is broken where a window gave no place."""
    if times_s is None or not np.isfinite(places).any():
        return []
    path = line(
        f"Path of source {number}", *_xy(places), source_colour(number), mode="lines+markers", marker={"size": 6}
    )
    times = {"text": [f"{time:.6g} s" for time in times_s], "hoverinfo": "text+x+y"}
    return [path | times | _exported(places, time_s=times_s) | _UNLISTED]


def _outline(points: Array, number: int) -> Trace:
    colour = source_colour(number)
    filled = {"fill": "toself", "fillcolor": tint(colour, 0.2), "hoverinfo": "name"}
    return line(f"95% ellipse of source {number}", *_xy(points), colour, width=1.5) | filled | _exported(points)


def _place(place: Array, covariance: Array, number: int) -> Trace:
    x_std, y_std = np.sqrt(np.abs(np.diag(covariance)))
    mark = dots(f"Source {number}", *_xy(place), source_colour(number), "diamond", 11)
    return mark | _exported(place[None], x_std_m=x_std, y_std_m=y_std)


def _bearing(origin: Array, end: Array, number: int) -> Trace:
    """An arrow, whose length means nothing."""
    ray = line(
        f"Source {number}, bearing only", *_xy(np.array([origin, end])), source_colour(number), "dash", hoverinfo="name"
    )
    head = {"mode": "lines+markers", "marker": {"symbol": "arrow", "angleref": "previous", "size": [0, 14]}}
    return ray | head | _exported(origin[None], theta_deg=np.degrees(np.arctan2(*(end - origin))))
