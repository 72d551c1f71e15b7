"""The look that all figures share, and their JSON form.

Figures are dictionaries, which build a hundred times faster than ``plotly.graph_objects``. Colours read on
light and dark alike, and the page's style sheet does the rest. No figure holds text from a user.

A trace's ``meta`` tells the exports and the pin what it is: a ``guide`` is drawing and not data, and ``columns``
names the numbers in its ``customdata``.
"""

import base64
import json
import textwrap
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.experiments.contenders import CONTENDERS
from pcdoa.model.checks import Array
from pcdoa.model.scene import Scene

Figure = dict[str, Any]
Trace = dict[str, Any]

# Okabe and Ito's palette, with olive and violet.
RED, ORANGE, BLUE, SKY, GREEN = "#D55E00", "#E69F00", "#1F7FC4", "#56B4E9", "#009E73"
PINK, OLIVE, VIOLET, GREY = "#CC79A7", "#999933", "#8A6BD1", "#858C96"
SOURCE_COLOURS = (BLUE, ORANGE, GREEN, PINK, VIOLET, OLIVE, SKY, RED)
FLOOR_DB = -50
LEAST_DB = FLOOR_DB - 2  # a lower power is drawn here, just out of sight

_STYLES = {
    "bss-nls": (RED, "solid", "circle"),
    "bss-mf": (ORANGE, "dash", "circle-open"),
    "ml": (BLUE, "solid", "square"),
    "ml-untold": (BLUE, "dash", "square-open"),
    "ml-unaligned": (ORANGE, "dot", "square-cross-open"),
    "aided": (GREEN, "solid", "diamond"),
    "root-rare": (PINK, "solid", "triangle-up"),
    "spectral-rare": (PINK, "dot", "triangle-down-open"),
    "cobras": (OLIVE, "solid", "x"),
    "group-sparse": (OLIVE, "dot", "cross-open"),
    "music": (SKY, "dashdot", "star"),
    "beamforming": (VIOLET, "solid", "hexagon"),
    "beamforming-true": (VIOLET, "dash", "hexagon-open"),
    "beamforming-noncoherent": (VIOLET, "dot", "pentagon-open"),
}
_SHORT_ARRAY = 64
_LOOK = {
    "font": {"family": "Inter, system-ui, sans-serif", "size": 13, "color": "#1b2330"},
    "legend": {"orientation": "h", "tracegroupgap": 0, "font": {"size": 12}}
    | {"xref": "container", "x": 0, "yref": "container", "y": 1, "yanchor": "top"},
    "hoverlabel": {"namelength": -1},
    "uirevision": "kept",  # a zoom and a hidden curve outlast a slider
}
GUIDE: Trace = {"meta": {"guide": True}, "hoverinfo": "skip"}


def style_of(name: str) -> tuple[str, str, str]:
    """A method's colour, dash and marker."""
    return _STYLES.get(name, (SOURCE_COLOURS[list(CONTENDERS).index(name) % 8], "longdash", "bowtie"))


def label_of(name: str) -> str:
    """A star marks this project's additions."""
    return CONTENDERS[name].label + " ★" * (CONTENDERS[name].origin == "addition")


def limit_symbol(scene: Scene) -> str:
    """The whole aperture's resolution, which widens away from broadside."""
    return "λ/D" if abs(scene.first_deg) < 5 else "λ/(D cos θ)"


def source_colour(number: int) -> str:
    """For a source's number, from 1. A track may have more sources than there are colours."""
    return SOURCE_COLOURS[(number - 1) % len(SOURCE_COLOURS)]


def line(
    name: str, x: ArrayLike, y: ArrayLike, colour: str, dash: str = "solid", width: float = 2, **more: Any
) -> Trace:
    style = {"color": colour, "dash": dash, "width": width}
    return {"name": name, "x": np.asarray(x), "y": np.asarray(y), "mode": "lines", "line": style} | more


def dots(
    name: str, x: ArrayLike, y: ArrayLike, colour: str, symbol: str = "circle", size: float = 8, **more: Any
) -> Trace:
    style = {"color": colour, "symbol": symbol, "size": size}
    return {"name": name, "x": np.asarray(x), "y": np.asarray(y), "mode": "markers", "marker": style} | more


def method_line(name: str, x: ArrayLike, y: ArrayLike, markers: bool = False) -> Trace:
    colour, dash, symbol = style_of(name)
    trace = line(label_of(name), x, y, colour, dash, 2.2, legendgroup=name)
    return trace | {"mode": "lines+markers", "marker": {"symbol": symbol, "size": 6}} if markers else trace


def uprights(name: str, x: ArrayLike, span: tuple[float, float]) -> Trace:
    """Neutral vertical lines, as one trace so that they appear in the legend."""
    places = np.atleast_1d(x)
    return line(name, np.repeat(places, 3), np.tile([*span, np.nan], len(places)), GREY, "dash", 1.4, **GUIDE)


def axis(title: str, span: ArrayLike | None = None, log: bool = False, **more: Any) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "title": {"text": title, "standoff": 6, "font": {"size": 14}},
        "type": "log" if log else "linear",
    }
    settings |= {"gridcolor": "#e6eaf0", "zeroline": False, "ticklabelstandoff": 4}
    if span is not None:
        settings["range"] = (np.log10(span) if log else np.asarray(span, float)).tolist()
    return settings | more


def figure(
    traces: list[Trace],
    x: dict[str, Any],
    y: dict[str, Any],
    note: str = "",
    left: int = 58,
    right: int = 16,
    **layout: Any,
) -> Figure:
    """``note`` is printed in a corner of the plot. ``left`` and ``right`` are margins in pixels."""
    if note:
        corner = {"xref": "paper", "yref": "paper", "x": 0.01, "y": 0.03, "xanchor": "left", "yanchor": "bottom"}
        layout["annotations"] = [
            *layout.get("annotations", []),
            {"text": note, "showarrow": False, "font": {"size": 11}} | corner,
        ]
    margin = {"l": left, "r": right, "t": 8, "b": 46}
    return with_ranges({"data": traces, "layout": _LOOK | {"xaxis": x, "yaxis": y, "margin": margin} | layout})


def with_ranges(drawn: Figure) -> Figure:
    """With its axes' ranges noted where no zoom changes them, for a double-click to return to."""
    layout = drawn["layout"]
    ranges = {name: one["range"] for name, one in layout.items() if name[1:5] == "axis" and "range" in one}
    return drawn | {"layout": layout | {"meta": layout.get("meta", {}) | {"ranges": ranges}}}


def label(text: str, x: float, y: float, **more: Any) -> dict[str, Any]:
    return {"text": text, "x": x, "y": y, "showarrow": False} | more


def tabled(**columns: ArrayLike) -> Trace:
    """The fields of a trace whose numbers are exported under these names."""
    values = np.stack(np.broadcast_arrays(*map(np.asarray, columns.values())), axis=-1).astype(float)
    return {"customdata": values, "meta": {"columns": list(columns)}}


def message_figure(text: str) -> Figure:
    """A sentence in a plot's place."""
    lines = "<br>".join(escape(row, quote=False) for row in textwrap.wrap(text, 42))
    hidden = {"visible": False, "fixedrange": True}
    return figure([], hidden, hidden, left=16, annotations=[label(lines, 0.5, 0.5, xref="paper", yref="paper")])


def tint(colour: str, opacity: float) -> str:
    return "rgba({},{},{},{})".format(*bytes.fromhex(colour[1:]), opacity)


def decibels(power: Array) -> Array:
    return 10 * np.log10(np.maximum(power, 10 ** (LEAST_DB / 10)))


def to_json(value: Any) -> str:
    return json.dumps(value, default=_encoded, separators=(",", ":"))


def plain(value: Any) -> Any:
    """Figures and components as the lists and dictionaries that Dash sends."""
    return json.loads(to_json(value))


def _encoded(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value.item() if isinstance(value, np.generic) else value.to_plotly_json()
    values = np.where(np.isfinite(value), value, np.nan)
    if values.size <= _SHORT_ARRAY or values.ndim > 1:
        return np.where(np.isnan(values), np.array(None), values.astype(object)).tolist()
    return {"dtype": "f4", "bdata": base64.b64encode(values.astype("<f4").tobytes()).decode()}
