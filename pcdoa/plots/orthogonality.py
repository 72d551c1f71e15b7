"""Correlations against separation, in units of Δ = λ/D, and what they do to one trial."""

from functools import lru_cache

import numpy as np

from pcdoa.experiments.trial import recovered_correlation, true_phases
from pcdoa.model.checks import Array
from pcdoa.model.directions import to_u
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Simulation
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
from pcdoa.theory import orthogonality

_LAST = 12
_FINE, _COARSE = np.linspace(0, _LAST, 161), np.linspace(0, _LAST, 25)
_LAYOUTS = 500


def separation_in_cells(scene: Scene) -> float:
    """(sin θ₂ − sin θ₁)/Δ."""
    return float((to_u(scene.first_deg + scene.sep_deg) - to_u(scene.first_deg)) * scene.D)


def _against_separation(traces: list[Trace], scene: Scene, title: str) -> Figure:
    now = separation_in_cells(scene)
    note = f"Now at {now:.3g}Δ, past the right edge" if now > _LAST else ""
    x = axis("Separation (Δ)", (0, _LAST), dtick=1)
    return figure([*traces, uprights("Now", now, (0, 1.05))], x, axis(title, (0, 1.05)), note)


def correlation_figure(scene: Scene) -> Figure:
    du = _FINE / scene.D
    traces = [
        line("True |R₂₁|", _FINE, np.abs(orthogonality.row_correlation(scene.offsets, du)), BLUE),
        line("Recovered |R̂₂₁|", _FINE, recovered_correlation(scene, du), RED),
    ]
    return _against_separation(traces, scene, "Correlation")


def phasors_figure(terms: Array) -> Figure:
    """The terms of R₂₁ head to tail. The chain is turned and centred, which changes no length."""
    level = terms * np.exp(-1j * np.unwrap(np.angle(terms)).mean())
    sums = np.r_[0, np.cumsum(level)] / len(terms)
    chain = sums - (sums.real.min() + sums.real.max()) / 2 - 1j * (sums.imag.min() + sums.imag.max()) / 2
    sizes = [0] + [min(14, 4 + 110 / len(terms))] * len(terms)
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


def eigenvalues_figure(data: Simulation) -> Figure:
    M, K = data.X.shape
    levels = 20 * np.log10(np.maximum(np.linalg.svd(data.X, compute_uv=False), 1e-9) / np.sqrt(K))
    rank, L, ends = np.arange(1, len(levels) + 1), data.scene.n_sources, [0.5, len(levels) + 0.5]
    edge = 20 * np.log10(1 + np.sqrt(M / K)) - data.scene.snr_db  # Marchenko and Pastur's
    traces = [
        dots("Taken as sources", rank[:L], levels[:L], BLUE, size=13),
        dots("Taken as noise", rank[L:], levels[L:], GREY, size=9),
        line("The most that noise gives", ends, [edge, edge], ORANGE, "dash"),
    ]
    return figure(traces, axis("Eigenvalue, by size", ends, dtick=len(rank) // 12 + 1), axis("Power (dB)", (-95, 50)))


@lru_cache(maxsize=64)
def _sampled(K: int, seed: int) -> tuple[Array, Array]:
    """In units of Δ the means do not depend on D, so most sliders leave them as they are."""
    return orthogonality.sampled_correlation(K, 1, _COARSE, layouts=_LAYOUTS, seed=seed)


def _proposition(scene: Scene, symbol: str, eta: Array | None) -> list[Trace]:
    mean, square = orthogonality.expected_correlation(scene.K, scene.D, _FINE / scene.D, eta)
    factor = 1 if eta is None else np.abs(orthogonality.row_correlation(eta, _COARSE / scene.D))  # in every layout
    sampled = _sampled(scene.K, scene.seed)
    return [
        line(f"|E {symbol}|", _FINE, mean, GREEN),
        line(f"E|{symbol}|²", _FINE, square, ORANGE),
        dots(f"Monte Carlo |E {symbol}|", _COARSE, factor * sampled[0], GREEN, size=6, showlegend=False),
        dots(f"Monte Carlo E|{symbol}|²", _COARSE, factor**2 * sampled[1], ORANGE, size=6, showlegend=False),
    ]


def proposition_figure(scene: Scene) -> Figure:
    return _against_separation(_proposition(scene, "R₂₁", None), scene, "Mean correlation")


def whole_array_figure(scene: Scene) -> Figure:
    eta = scene.sensor_positions
    actual = np.abs(orthogonality.array_correlation(eta, scene.offsets, _FINE / scene.D))
    traces = [line("|G₂₁|, this layout", _FINE, actual, BLUE), *_proposition(scene, "G₂₁", eta)]
    return _against_separation(traces, scene, "Correlation")


def phases_figure(data: Simulation, recovered: Array) -> Figure:
    k, traces = np.arange(1, data.scene.K + 1), []
    for l, (true, found) in enumerate(zip(true_phases(data), recovered, strict=True)):
        true_deg = np.angle(true, deg=True)
        near = true_deg + np.angle(found * true.conj(), deg=True)  # beside the truth, even across ±180°
        traces.append(dots(f"Source {l + 1}", k, true_deg, SOURCE_COLOURS[l], "circle-open", 14, legendgroup=l))
        traces.append(
            dots(f"Source {l + 1}, recovered", k, near, SOURCE_COLOURS[l], size=7, legendgroup=l, showlegend=False)
        )
    return figure(traces, axis("Subarray k"), axis("Phase (°)", (-230, 230), dtick=90))
