"""The scene from above: wavefronts crossing the subarrays, one subarray enlarged, and the errors.

Positions along the axis are to scale. Height is the path that a wave has still to travel, stretched to be seen.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.experiments.beams import steering_errors
from pcdoa.model.checks import Array
from pcdoa.model.directions import to_u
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
    line,
    tabled,
    tint,
)

MARGIN = 0.06  # of the axis' reach, on either side; assets/style.css lays the drag handles over the rest
_REACHES = (25, 500, 2000, 8000)  # few, so that the axis holds still while the aperture grows
_COLOURS = (RED, GREEN, PINK, GREY)
_BOTTOM, _DIALS, _ASSUMED, _INSET, _TOP = -0.63, -0.4, -0.17, (1.12, 1.52), 1.54  # the sky is from 0 to 1


def reach_of(scene: Scene) -> float:
    end = scene.offsets.max()
    return next((reach for reach in _REACHES if end <= reach), end)


class _Words(NamedTuple):
    text: str
    x: float
    y: float
    side: str


def scene_figure(data: Simulation, metres: float | None = None) -> Figure:
    """``metres`` is the wavelength, where there is one. Like things share a trace, since each costs a redraw 2 ms."""
    scene, reach = data.scene, reach_of(data.scene)
    span = -MARGIN * reach, (1 + MARGIN) * reach
    # Paths of this many wavelengths fill the sky. Powers of two hold the scale still for a while.
    height = 2 ** np.ceil(np.log2(max(np.abs(_path(scene, np.array([0, reach]))).max() * 1.05, 2)))
    left, right = np.interp([0.52, 0.97], [0, 1], span)  # of the inset
    sensors = left + (right - left) * (0.07 + 0.86 * data.eta / data.scene.geometry.length)
    delays = _path(scene, scene.offsets)
    last = delays[0].argmax()  # the subarray that the first source reaches last
    place, across = scene.offsets[last], np.clip(data.errors[ACROSS.name] / height, -0.1, 0.1)
    outlines: list[tuple[ArrayLike, ArrayLike]] = [
        ([left, right, right, left, left], np.array(_INSET)[[0, 0, 1, 1, 0]]),
        ([place, place], [0, delays[:, last].max() / height]),
        *(
            ([true, assumed], [off, _ASSUMED])
            for true, assumed, off in zip(scene.offsets, data.xi, across, strict=True)
        ),
    ]
    size = f"{data.scene.geometry.length:g} λ" if metres is None else length_text(data.scene.geometry.length * metres)
    paths = " and ".join(f"{path:.{1 if path < 100 else 0}f} λ" for path in delays[:2, last])
    words = [
        _Words(_key(scene), span[0], _TOP, "top right"),
        _Words(f"One subarray, enlarged: <br>{scene.M} sensors over {size} ", left, sum(_INSET) / 2, "middle left"),
        _Words(f" Still to travel: <br> {paths} ", place, 0.12, "top right" if place < reach / 2 else "top left"),
        _Words("Phase left after steering at source 1", span[0], _DIALS - 0.13, "bottom right"),
    ]
    texts, places, heights, sides = map(list, zip(*words, strict=True))
    lettering: Trace = {
        "mode": "text",
        "text": texts,
        "textposition": sides,
        "textfont": {"size": 12},
        "cliponaxis": False,
    }
    traces = [
        *_wavefronts(data, span, height, sensors),
        line("Outlines", *_joined(outlines), GREY, width=1, **GUIDE),
        dots("Sensors", sensors, np.full(scene.M, _INSET[0] + 0.08), BLUE, "triangle-down", 8, **GUIDE),
        *_subarrays(data, across),
        line("Words", places, heights, GREY, **GUIDE) | lettering,
    ]
    title = "Position along the axis (λ)" if metres is None else f"Position along the axis (λ = {length_text(metres)})"
    x = axis(title, span, showgrid=False, fixedrange=True)
    drawn = figure(traces, x, axis("", (_BOTTOM, _TOP), visible=False, fixedrange=True), showlegend=False)
    # Fixed margins keep the drag handles over their subarrays.
    drawn["layout"]["margin"] = {"l": 0, "r": 0, "t": 30, "b": 48, "autoexpand": False}
    return drawn


def length_text(metres: float) -> str:
    size, unit = next((one for one in ((1e3, "km"), (1, "m"), (1e-2, "cm")) if metres >= one[0]), (1e-3, "mm"))
    return f"{float(f'{metres / size:.3g}'):,g} {unit}"


def _key(scene: Scene) -> str:
    """In place of a legend, which would wrap on a phone and so move the axis from under the handles."""
    entries = [
        (_COLOURS[l % 4], "━", f"{theta:.4g}°".replace("-", "−")) for l, theta in enumerate(scene.directions_deg)
    ]
    entries += [(BLUE, "▼", "true"), (VIOLET, "▽", "assumed")]
    return "   ".join(f'<span style="color:{colour}">{mark}</span> {name}' for colour, mark, name in entries)


def _joined(pieces: Sequence[tuple[ArrayLike, ArrayLike]]) -> tuple[Array, Array]:
    x, y = (np.concatenate([np.append(piece[side], np.nan) for piece in pieces]) for side in (0, 1))
    return x, y


def _path(scene: Scene, x: Array) -> Array:
    """(L, points): how much further each source is from these points than from the subarray nearest to it."""
    u, curvature = to_u(scene.directions_deg)[:, None], 1 / scene.ranges[:, None]

    def further(place: Array) -> Array:  # than from the centre, in a form that holds at an infinite range
        off = place - scene.offsets.mean()
        return (off**2 * curvature - 2 * off * u) / (1 + np.sqrt(1 - 2 * off * u * curvature + (off * curvature) ** 2))

    return further(x) - further(scene.offsets).min(axis=1, keepdims=True)


def _wavefronts(data: Simulation, span: tuple[float, float], height: float, sensors: Array) -> list[Trace]:
    """Each source's crests, and in bold the one that has just arrived. The inset has it on a scale of its own."""
    scene, traces = data.scene, []
    x, steps = np.linspace(*span, 40), max(height / 4, 1) * np.arange(-5, 6)[:, None]
    within = -to_u(scene.directions_deg)[:, None] * data.eta[[0, -1]]
    within -= within.min(axis=1, keepdims=True)
    for l, path in enumerate(_path(scene, x)):
        colour, crests = _COLOURS[l % 4], (path + steps) / height
        crests = np.where((crests > -0.03) & (crests < 1.03), crests, np.nan)
        enlarged = sensors[[0, -1]], _INSET[0] + 0.16 + 0.012 * l + 0.17 * within[l] / max(within.max(), 1)
        traces.append(line("Crests", *_joined([(x, one) for one in crests]), tint(colour, 0.25), width=1, **GUIDE))
        traces.append(line(f"Source {l + 1}", *_joined([(x, crests[5]), enlarged]), colour, width=2.5, **GUIDE))
    return traces


def _subarrays(data: Simulation, across: Array) -> list[Trace]:
    true, K = data.scene.offsets, data.scene.K
    phase, size = (
        np.angle(steering_errors(data), deg=True),
        float(np.clip(420 * np.ptp(true) / reach_of(data.scene) / K, 9, 24)),
    )
    numbers = tabled(
        subarray=np.arange(1, K + 1), position_wavelengths=true, assumed_wavelengths=data.xi, phase_error_deg=phase
    )
    # An arrow's tip is its anchor, so turned about it is a wedge that opens from the dial's centre.
    needles = dots("Phase error", true, np.full(K, _DIALS), VIOLET, "arrow", 0.65 * size, **GUIDE)
    needles["marker"]["angle"] = (phase + 360) % 360 - 180
    hover = "Subarray %{customdata[0]}<br>at %{x:.4g} λ, assumed at %{customdata[2]:.4g} λ<extra></extra>"
    return [
        dots("Subarrays", true, across, BLUE, "triangle-down", 12, hovertemplate=hover) | numbers,
        dots("Assumed", data.xi, np.full(K, _ASSUMED), VIOLET, "triangle-down-open", 10, **GUIDE),
        dots("Dial", true, np.full(K, _DIALS), GREY, "circle-open", size, **GUIDE),
        needles,
    ]
