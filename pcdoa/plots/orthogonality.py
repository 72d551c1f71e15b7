"""Correlations against separation, in units of Δ = λ/D, and what they do to one trial."""

import numpy as np

from pcdoa.experiments.separability import LAST_CELL, Separability
from pcdoa.model.directions import to_u
from pcdoa.model.scene import Scene
from pcdoa.plots.style import (
    BLUE,
    GREEN,
    GREY,
    GUIDE,
    ORANGE,
    RED,
    SOURCE_COLOURS,
    Figure,
    Trace,
    axis,
    dots,
    figure,
    label,
    line,
    tabled,
    uprights,
)


def separation_in_cells(scene: Scene) -> float:
    """(sin θ₂ − sin θ₁)/Δ."""
    return float((to_u(scene.first_deg + scene.sep_deg) - to_u(scene.first_deg)) * scene.D)


def _against_separation(traces: list[Trace], scene: Scene, title: str) -> Figure:
    now = separation_in_cells(scene)
    note = f"Now at {now:.3g}Δ, past the right edge" if now > LAST_CELL else ""
    x = axis("Separation (Δ)", (0, LAST_CELL), dtick=1)
    return figure([*traces, uprights("Now", now, (0, 1.05))], x, axis(title, (0, 1.05)), note)


def correlation_figure(rows: Separability) -> Figure:
    traces = [
        line("True |R₂₁|", rows.cells, rows.true_correlation, BLUE),
        line("Recovered |R̂₂₁|", rows.cells, rows.recovered_correlation, RED),
    ]
    return _against_separation(traces, rows.scene, "Correlation")


def phasors_figure(rows: Separability) -> Figure:
    """The terms of R₂₁ head to tail. The chain is turned and centred, which changes no length."""
    sums = rows.running_sum
    K = rows.scene.K
    chain = sums - (sums.real.min() + sums.real.max()) / 2 - 1j * (sums.imag.min() + sums.imag.max()) / 2
    sizes = [0] + [min(14, 4 + 110 / K)] * K
    heads = {"symbol": "arrow", "angleref": "previous", "size": sizes, "opacity": 1, "line": {"width": 0}}
    ends = chain[[0, -1]]
    traces = [
        line("An arrow for each subarray", chain.real, chain.imag, BLUE, width=2.5, mode="lines+markers", marker=heads)
        | tabled(subarrays_summed=np.arange(len(sums)), real=sums.real, imaginary=sums.imag),
        line("Their sum R₂₁", ends.real, ends.imag, RED, width=3.5, mode="lines+markers", **GUIDE),
    ]
    squares: Figure = {"dtick": 0.1, "showticklabels": False}
    size = label(f"|R₂₁| = {abs(sums[-1]):.2f}", 0.98, 0.98, xref="paper", yref="paper", font={"size": 18})
    x, y = axis("A square's side is 0.1", (-0.52, 0.52), **squares), axis("", (-0.27, 0.27), scaleanchor="x", **squares)
    return figure(traces, x, y, left=16, annotations=[size])


def eigenvalues_figure(rows: Separability) -> Figure:
    levels = rows.eigenvalues_db
    edge = rows.noise_edge_db
    rank = np.arange(1, len(levels) + 1)
    L = rows.scene.n_sources
    ends = [0.5, len(levels) + 0.5]
    traces = [
        dots("Taken as sources", rank[:L], levels[:L], BLUE, size=13),
        dots("Taken as noise", rank[L:], levels[L:], GREY, size=9),
        line("The most that noise gives", ends, [edge, edge], ORANGE, "dash"),
    ]
    return figure(traces, axis("Eigenvalue, by size", ends, dtick=len(rank) // 12 + 1), axis("Power (dB)", (-95, 50)))


def _proposition(rows: Separability, whole: bool) -> list[Trace]:
    symbol = "G₂₁" if whole else "R₂₁"
    cells, mean, square = rows.over_layouts(whole)
    tried, sampled_mean, sampled_square = rows.over_layouts(whole, sampled=True)
    return [
        line(f"|E {symbol}|", cells, mean, GREEN),
        line(f"E|{symbol}|²", cells, square, ORANGE),
        dots(f"Monte Carlo |E {symbol}|", tried, sampled_mean, GREEN, size=6, showlegend=False),
        dots(f"Monte Carlo E|{symbol}|²", tried, sampled_square, ORANGE, size=6, showlegend=False),
    ]


def proposition_figure(rows: Separability) -> Figure:
    return _against_separation(_proposition(rows, whole=False), rows.scene, "Mean correlation")


def whole_array_figure(rows: Separability) -> Figure:
    traces = [line("|G₂₁|, this layout", rows.cells, rows.whole_correlation, BLUE), *_proposition(rows, whole=True)]
    return _against_separation(traces, rows.scene, "Correlation")


def phases_figure(rows: Separability) -> Figure:
    k = np.arange(1, rows.scene.K + 1)
    traces = []
    for l, (true, found) in enumerate(zip(rows.true_phases, rows.recovered_phases, strict=True)):
        true_deg = np.angle(true, deg=True)
        near = true_deg + np.angle(found * true.conj(), deg=True)  # beside the truth, even across ±180°
        traces.append(dots(f"Source {l + 1}", k, true_deg, SOURCE_COLOURS[l], "circle-open", 14, legendgroup=l))
        traces.append(
            dots(f"Source {l + 1}, recovered", k, near, SOURCE_COLOURS[l], size=7, legendgroup=l, showlegend=False)
        )
    return figure(traces, axis("Subarray k"), axis("Phase (°)", (-230, 230), dtick=90))
