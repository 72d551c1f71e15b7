"""Correlations against separation, in units of Δ = λ/D, and recovered phases."""

from functools import lru_cache

import numpy as np

from pcdoa.experiments.trial import recovered_correlation, true_phases
from pcdoa.model.checks import Array
from pcdoa.model.geometry import to_u
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Simulation
from pcdoa.plots.style import (
    BLUE,
    GREEN,
    ORANGE,
    RED,
    SOURCE_COLOURS,
    Figure,
    Trace,
    axis,
    dots,
    figure,
    line,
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
    x = axis("Separation (sin θ₂ − sin θ₁)/Δ", (0, _LAST), dtick=1)
    return figure([*traces, uprights("Now", now, (0, 1.05))], x, axis(title, (0, 1.05)), note)


def correlation_figure(scene: Scene) -> Figure:
    du = _FINE / scene.D
    traces = [
        line("True |R₂₁|", _FINE, np.abs(orthogonality.row_correlation(scene.offsets, du)), BLUE),
        line("Recovered |R̂₂₁|", _FINE, recovered_correlation(scene, du), RED),
    ]
    return _against_separation(traces, scene, "Correlation")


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
        traces.append(dots(f"Source {l + 1}, true", k, true_deg, SOURCE_COLOURS[l], "circle-open", 14))
        traces.append(dots(f"Source {l + 1}, recovered", k, near, SOURCE_COLOURS[l], size=6))
    return figure(traces, axis("Subarray k"), axis("Phase (°)", (-230, 230), dtick=90))
