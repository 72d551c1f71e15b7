"""The array, its errors, and its beams."""

import numpy as np

from pcdoa.estimators.result import Estimate
from pcdoa.experiments.trial import beams, steering_errors
from pcdoa.model.geometry import to_deg, to_u
from pcdoa.model.simulation import Simulation
from pcdoa.plots.spectra import FIELD, Span, in_view, power_figure, zoom_span
from pcdoa.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    SOURCE_COLOURS,
    VIOLET,
    Figure,
    axis,
    dots,
    figure,
    line,
    tint,
    uprights,
)

_BEAMS = {
    "subarray": ("Subarray", ORANGE, "solid"),
    "exact": ("Exact", BLUE, "solid"),
    "errors": ("With errors", VIOLET, "dash"),
}


def beam_figure(data: Simulation, span: Span) -> Figure:
    """The subarray's beam peaks at 0 dB, and so does the exact one, whose scale the beam with errors shares."""
    low, high = to_u(span)
    u = np.linspace(low, high, int(np.clip(5 * (high - low) * data.scene.D, 400, 12_000)))
    power = beams(data, u)
    peak = {kind: power["exact" if kind == "errors" else kind].max() for kind in power}
    traces = [
        line(name, *in_view(to_deg(u), power[kind] / peak[kind], span), colour, "solid" if span == FIELD else dash, 1.8)
        for kind, (name, colour, dash) in _BEAMS.items()
    ]
    return power_figure(traces, data.theta_deg, span, -35)


def idea_figure(data: Simulation, found: Estimate) -> Figure:
    """What one subarray sees of close sources, against what the paper's method makes of all of them."""
    assert found.spectrum is not None and found.spectrum_deg is not None
    span = zoom_span(data.theta_deg, 0.45)
    near = np.abs(found.spectrum_deg - data.theta_deg.mean()) < np.ptp(span)
    theta = found.spectrum_deg[near]
    alone = beams(data, to_u(theta))["subarray"]
    traces = [
        line(
            "One subarray: a single blur",
            theta,
            alone / alone.max(),
            ORANGE,
            fill="tozeroy",
            fillcolor=tint(ORANGE, 0.1),
        ),
        line(
            "All of them, positions unknown",
            theta,
            found.spectrum.max(axis=0)[near],
            RED,
            fill="tozeroy",
            fillcolor=tint(RED, 0.45),
        ),
        uprights("Truth", data.theta_deg, (0, 1.08)),
    ]
    return figure(traces, axis("Direction θ (°)", span), axis("Relative power", (0, 1.08)))


def array_figure(data: Simulation) -> Figure:
    """Positions to scale along the axis. The rays lean by the sources' angles, and are spread out to be seen."""
    scene, true = data.scene, data.scene.offsets
    length, gaps = float(np.ptp(data.eta)), np.full(scene.K, np.nan)
    left, right = min(true.min(), data.xi.min()), max(true.max(), data.xi.max()) + length
    width, middle = right - left, length / 2
    traces = [
        line(
            "Error",
            np.c_[true + middle, data.xi + middle, gaps].ravel(),
            np.tile([0, -1, np.nan], scene.K),
            GREY,
            width=1,
            hoverinfo="skip",
        ),
        line(
            "Sensors", np.c_[true, true + length, gaps].ravel(), np.zeros(3 * scene.K), BLUE, width=5, hoverinfo="skip"
        ),
        dots("True position", true + middle, np.zeros(scene.K), BLUE, "triangle-down", 12),
        dots("Assumed position", data.xi + middle, -np.ones(scene.K), VIOLET, "triangle-down-open", 12),
    ]
    rays = []
    for l, theta in enumerate(data.theta_deg):
        x = left + width * (l + 1) / (scene.n_sources + 1)
        lean = np.radians(theta)
        arrow = {"ax": 70 * np.sin(lean), "ay": -70 * np.cos(lean), "arrowcolor": SOURCE_COLOURS[l], "arrowhead": 2}
        rays.append({"text": f"Source {l + 1}<br>{theta:.4g}°", "x": x, "y": 0.35, "arrowwidth": 2.5} | arrow)
    rows = axis("", (-1.5, 2.2), tickvals=[0, -1], ticktext=["True", "Assumed"])
    span = (left - 0.04 * width, right + 0.04 * width)
    return figure(traces, axis("Position along the axis (λ)", span), rows, left=72, annotations=rays, showlegend=False)


def errors_figure(data: Simulation) -> Figure:
    k = np.arange(1, data.scene.K + 1)
    bars = {
        "type": "bar",
        "name": "Phase error",
        "x": k,
        "y": np.angle(steering_errors(data), deg=True),
        "marker": {"color": VIOLET},
    }
    return figure([bars], axis("Subarray k"), axis("Phase error (°)", (-180, 180), dtick=90))
