"""The scene from above: wavefronts crossing the subarrays, one subarray enlarged, and the errors.

Positions along the axis are to scale. Height is the path that a wave has still to travel, stretched to be seen.
"""

import numpy as np

from pcdoa.experiments.beams import steering_errors
from pcdoa.model.checks import Array
from pcdoa.model.errors import ACROSS
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Simulation
from pcdoa.plots.style import (
    BLUE,
    GREEN,
    GREY,
    GUIDE,
    PINK,
    RED,
    VIOLET,
    Figure,
    Trace,
    axis,
    dots,
    figure,
    label,
    line,
    tabled,
    tint,
)

MARGIN = 0.06  # of the axis' reach, on either side; assets/style.css lays the drag handles over the rest
_REACHES = (25, 500, 2000, 8000)  # few, so that the axis holds still while the aperture grows
_COLOURS = (RED, GREEN, PINK, GREY)
_SKY, _INSET, _ASSUMED, _DIALS = 1.0, (1.12, 1.52), -0.17, -0.4


def reach_of(scene: Scene) -> float:
    end = scene.offsets.max()
    return next((reach for reach in _REACHES if end <= reach), end)


def scene_figure(data: Simulation, metres: float | None = None) -> Figure:
    """``metres`` is the wavelength, where there is one."""
    scene, reach = data.scene, reach_of(data.scene)
    span = -MARGIN * reach, (1 + MARGIN) * reach
    # Paths of this many wavelengths fill the sky. Powers of two hold the scale still for a while.
    height = 2 ** np.ceil(np.log2(max(np.abs(_path(scene, np.array([0, reach]))).max() * 1.05, 2)))
    fronts, notes = _wavefronts(scene, span, height)
    inset, caption = _inset(data, span, metres)
    notes += [caption, label("Phase left after steering at source 1", span[0], _DIALS, yshift=-22, **_small("left"))]
    title = "Position along the axis (λ)" if metres is None else f"Position along the axis (λ = {length_text(metres)})"
    x = axis(title, span, showgrid=False, fixedrange=True, ticks="outside", tickcolor=GREY)
    y = axis("", (-0.63, _INSET[1] + 0.02), visible=False, fixedrange=True)
    drawn = figure(
        [*fronts, *inset, *_subarrays(data, height)], x, y, annotations=[*notes, _key(scene)], showlegend=False
    )
    # Fixed margins keep the drag handles over their subarrays.
    drawn["layout"]["margin"] = {"l": 0, "r": 0, "t": 30, "b": 48, "autoexpand": False}
    return drawn


def length_text(metres: float) -> str:
    size, unit = next((one for one in ((1e3, "km"), (1, "m"), (1e-2, "cm")) if metres >= one[0]), (1e-3, "mm"))
    return f"{float(f'{metres / size:.3g}'):,g} {unit}"


def _key(scene: Scene) -> dict[str, object]:
    """In place of a legend, which would wrap on a phone and so move the axis from under the handles."""
    entries = [
        (_COLOURS[l % 4], "━", f"{theta:.4g}°".replace("-", "−")) for l, theta in enumerate(scene.directions_deg)
    ]
    entries += [(BLUE, "▼", "true"), (VIOLET, "▽", "assumed")]
    text = "   ".join(f'<span style="color:{colour}">{mark}</span> {name}' for colour, mark, name in entries)
    return label(text, 0, 1, xref="paper", yref="paper", yanchor="bottom", yshift=4) | _small("left")


def _small(anchor: str) -> dict[str, object]:
    return {"xanchor": anchor, "font": {"size": 12}}


def _path(scene: Scene, x: Array) -> Array:
    """(L, points): how much further each source is from these points than from the subarray nearest to it."""
    u, curvature = np.sin(np.radians(scene.directions_deg))[:, None], 1 / scene.ranges[:, None]

    def further(place: Array) -> Array:  # than from the centre, in a form that holds at an infinite range
        off = place - scene.offsets.mean()
        return (off**2 * curvature - 2 * off * u) / (1 + np.sqrt(1 - 2 * off * u * curvature + (off * curvature) ** 2))

    return further(x) - further(scene.offsets).min(axis=1, keepdims=True)


def _wavefronts(scene: Scene, span: tuple[float, float], height: float) -> tuple[list[Trace], list[dict[str, object]]]:
    x = np.linspace(*span, 48)
    traces, notes, delays = [], [], _path(scene, scene.offsets)
    every = max(height / 4, 1)
    for l, path in enumerate(_path(scene, x)):
        colour, crests = _COLOURS[l % 4], (path + every * np.arange(-5, 6)[:, None]) / height
        crests = np.where((crests > -0.03) & (crests < _SKY + 0.03), crests, np.nan)
        gaps = np.c_[crests, np.full(len(crests), np.nan)].ravel()
        traces.append(
            line("Crests", np.tile(np.r_[x, np.nan], len(crests)), gaps, tint(colour, 0.25), width=1, **GUIDE)
        )
        traces.append(line(f"Source {l + 1}, {scene.directions_deg[l]:.4g}°", x, crests[5], colour, width=2.5, **GUIDE))
    last = delays[0].argmax()
    place, longest = scene.offsets[last], delays[:, last]
    traces.append(line("Path difference", [place, place], [0, longest.max() / height], GREY, "dot", 1.5, **GUIDE))
    text = " and ".join(f"{path:.{1 if path < 100 else 0}f} λ" for path in longest[:2])
    left = place < np.mean(span)
    notes.append(
        label(
            f"Still to travel:<br>{text}", place, 0, yanchor="bottom", yshift=12, xshift=4 if left else -4, align="left"
        )
        | _small("left" if left else "right")
    )
    return traces, notes


def _inset(data: Simulation, span: tuple[float, float], metres: float | None) -> tuple[list[Trace], dict[str, object]]:
    """One subarray, with the same waves on a scale of their own: they reach its sensors almost together."""
    (low, high), length, width = _INSET, float(np.ptp(data.eta)), span[1] - span[0]
    left, right, floor = span[0] + 0.52 * width, span[0] + 0.97 * width, low + 0.08
    x = left + (right - left) * (0.07 + 0.86 * data.eta / length)
    box = [left, right, right, left, left], [low, low, high, high, low]
    traces = [
        line("Inset", *box, tint(GREY, 0.6), width=1, fill="toself", fillcolor=tint(GREY, 0.07), **GUIDE),
        dots("Sensors", x, np.full(len(x), floor), BLUE, "triangle-down", 8, **GUIDE),
    ]
    paths = -np.sin(np.radians(data.scene.directions_deg))[:, None] * data.eta[[0, -1]]
    paths -= paths.min(axis=1, keepdims=True)
    for l, path in enumerate(paths):
        heights = floor + 0.08 + 0.2 * path / max(paths.max(), 1)
        traces.append(line("Wavefront", x[[0, -1]], heights, _COLOURS[l % 4], width=4 / (l + 1), **GUIDE))
    size = f"{length:g} λ" if metres is None else length_text(length * metres)
    text = f"One subarray, enlarged:<br>{data.scene.M} sensors over {size}"
    return traces, label(text, left, (low + high) / 2, xshift=-4, align="right") | _small("right")


def _subarrays(data: Simulation, height: float) -> list[Trace]:
    true, K = data.scene.offsets, data.scene.K
    across, left = np.clip(data.errors[ACROSS.name] / height, -0.1, 0.1), steering_errors(data)
    phase, size = np.angle(left, deg=True), float(np.clip(420 * np.ptp(true) / reach_of(data.scene) / K, 9, 24))
    numbers = tabled(
        subarray=np.arange(1, K + 1), position_wavelengths=true, assumed_wavelengths=data.xi, phase_error_deg=phase
    )
    # An arrow's tip is its anchor, so turned about it is a wedge that opens from the dial's centre.
    needles = dots("Phase error", true, np.full(K, _DIALS), VIOLET, "arrow", 0.65 * size, **GUIDE)
    needles["marker"]["angle"] = (phase + 360) % 360 - 180
    hover = "Subarray %{customdata[0]}<br>at %{x:.4g} λ, assumed at %{customdata[2]:.4g} λ<extra></extra>"
    joins = np.c_[true, data.xi, np.full(K, np.nan)].ravel(), np.c_[across, np.full((K, 2), _ASSUMED)].ravel()
    return [
        line("Position error", *joins, GREY, width=1, **GUIDE),
        dots("Subarrays", true, across, BLUE, "triangle-down", 12, hovertemplate=hover) | numbers,
        dots("Assumed", data.xi, np.full(K, _ASSUMED), VIOLET, "triangle-down-open", 10, **GUIDE),
        dots("Dial", true, np.full(K, _DIALS), GREY, "circle-open", size, **GUIDE),
        needles,
    ]
