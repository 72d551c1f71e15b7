"""Spatial spectra, and estimates against the truth."""

from collections.abc import Mapping

import numpy as np

from pcdoa.diagnosis.result import Estimate
from pcdoa.model.checks import Array
from pcdoa.plots.style import (
    FLOOR_DB,
    Figure,
    Trace,
    axis,
    decibels,
    dots,
    figure,
    label,
    label_of,
    method_line,
    style_of,
    tabled,
    uprights,
)

Span = tuple[float, float]

FIELD, CIRCLE = (-90.0, 90.0), (-180.0, 180.0)
_BINS = 400


def zoom_span(theta_deg: Array, least: float, field: Span = FIELD) -> Span:
    """The sources with room on either side, of at least ``least`` degrees."""
    room = max(0.9 * float(np.ptp(theta_deg)), least)
    return max(float(theta_deg.min()) - room, field[0]), min(float(theta_deg.max()) + room, field[1])


def steady_span(theta_deg: Array) -> Span:
    """One of a few widths around the first source, so that the axis holds still while the others move."""
    first, spread = float(theta_deg.min()), float(np.ptp(theta_deg))
    width = next((width for width in (0.05, 0.6, 3, 20) if spread <= 0.85 * width), None)
    if width is None or not spread:
        width = 0.6 if width else 180
    return max(first - 0.7 * width, -90), min(first + width, 90)


def in_view(theta_deg: Array, power: Array, span: Span) -> tuple[Array, Array]:
    """A spectrum within a span, in dB. Where points crowd, each narrow bin keeps its highest and lowest."""
    first, last = np.searchsorted(theta_deg, span)
    theta, power = theta_deg[max(first - 1, 0) : last + 1], power[max(first - 1, 0) : last + 1]
    if len(theta) > 2 * _BINS:
        bins = np.floor((theta - span[0]) / (span[1] - span[0]) * _BINS)
        order = np.lexsort((power, bins))
        ends = np.diff(bins[order]) > 0
        kept = np.sort(order[np.r_[ends, True] | np.r_[True, ends]])
        theta, power = theta[kept], power[kept]
    return theta, decibels(power)


def power_figure(
    traces: list[Trace], truth_deg: Array | None, span: Span, floor: float = FLOOR_DB, note: str = ""
) -> Figure:
    top = 7 if any(trace["mode"] == "markers" for trace in traces) else 3
    truth = [] if truth_deg is None else [uprights("Truth", truth_deg, (floor, top))]
    ticks: Figure = {"dtick": span[1] / 3} if span in (FIELD, CIRCLE) else {}
    return figure(
        traces + truth, axis("Direction θ (°)", span, **ticks), axis("Relative power (dB)", (floor, top)), note
    )


def estimate_marks(results: Mapping[str, Estimate | str]) -> list[Trace]:
    """Each method's answers, in a row of its own above its spectrum."""
    marks = []
    for row, (name, found) in enumerate(results.items()):
        if isinstance(found, Estimate):
            colour, _, symbol = style_of(name)
            height = np.full(len(found.theta_deg), 1.5 + 4.5 * (row + 0.5) / len(results))
            trace = dots(f"{label_of(name)}, estimate", found.theta_deg, height, colour, symbol, 9, legendgroup=name)
            marks.append(trace | tabled(direction_deg=found.theta_deg) | {"showlegend": False, "hoverinfo": "x+name"})
    return marks


def spectrum_lines(results: Mapping[str, Estimate | str], span: Span) -> list[Trace]:
    """A method with a curve for each source is drawn as their upper envelope."""
    return [
        method_line(name, *in_view(found.spectrum_deg, found.spectrum.max(axis=0), span))
        for name, found in results.items()
        if isinstance(found, Estimate) and found.spectrum is not None and found.spectrum_deg is not None
    ]


def estimates_figure(results: Mapping[str, Estimate | str], truth_deg: Array | None, span: Span) -> Figure:
    """A row for each method. An estimate outside the span is an arrow at the edge, labelled with its angle."""
    rows = {name: found for name, found in results.items() if isinstance(found, Estimate)}
    traces, marks = [], []
    for row, (name, found) in enumerate(rows.items()):
        colour, _, symbol = style_of(name)
        theta = found.theta_deg
        trace = dots(label_of(name), theta, np.full(len(theta), row), colour, symbol, 12, hoverinfo="x+name")
        half = np.nan if found.std_deg is None else 1.96 * found.std_deg
        trace |= tabled(theta_deg=theta, low_deg=theta - half, high_deg=theta + half)
        if found.std_deg is not None:
            trace["error_x"] = {"array": np.minimum(1.96 * found.std_deg, 180), "color": colour, "width": 6}
        traces.append(trace)
        for side, outside in enumerate((theta[theta < span[0]], theta[theta > span[1]])):
            if len(outside):
                text = ("◀ {}", "{} ▶")[side].format(", ".join(f"{angle:.1f}°" for angle in outside))
                marks.append(label(text, span[side], row, xanchor=("left", "right")[side]))
    height = (len(rows) - 0.4, -0.6)
    if truth_deg is not None:
        traces.append(uprights("Truth", truth_deg, height))
    left = 14 + 7 * max(len(label_of(name)) for name in rows)
    names = axis("", height, tickvals=list(range(len(rows))), ticktext=[*map(label_of, rows)])
    return figure(traces, axis("Direction θ (°)", span), names, left=left, showlegend=False, annotations=marks)
