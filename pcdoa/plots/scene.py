"""The scene from above: emitters, their waves crossing the platforms, one subarray enlarged, and the errors.

Positions along the axis are to scale, and so is the first emitter's direction. The angles between the emitters and the
wavefronts' bend are stretched, by rules that no setting changes.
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
_BOTTOM, _DIALS, _ASSUMED, _INSET, _TOP = -0.63, -0.43, -0.12, (1.12, 1.52), 1.54  # the sky is from 0 to 1
_ASPECT = 2.5  # the axis' reach over the sky's height, as they usually are on a screen
_NEAR_DEG, _DRAWN_DEG, _STEEPEST_DEG = 0.08, 4.0, 80  # a gap of d degrees is drawn as 4°·asinh(d / 0.08°)
_BEND, _ACROSS_STRETCH = 0.12, 0.05  # of the sky, times asinh of the bend in wavelengths; and for each wavelength
_CRESTS = "2px,22px"  # assets/plots.css makes a line with these dashes travel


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
    left, right = np.interp([0.52, 0.97], [0, 1], span)  # of the inset
    sensors = left + (right - left) * (0.07 + 0.86 * data.eta / data.scene.geometry.length)
    delays = _path(scene, scene.offsets)
    last = delays[0].argmax()  # the subarray that the first source reaches last
    place, across = scene.offsets[last], np.clip(data.errors[ACROSS.name] * _ACROSS_STRETCH, -0.1, 0.1)
    outlines: list[tuple[ArrayLike, ArrayLike]] = [
        ([left, right, right, left, left], np.array(_INSET)[[0, 0, 1, 1, 0]]),
        ([place, place], [0, min(_fronts(scene, scene.offsets[[last]]).max(), 1)]),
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
        _Words(_stretches(scene), span[0], 1.1, "bottom right"),
        _Words("Phase left after steering at source 1", span[0], _DIALS - 0.1, "bottom right"),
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
        *_wavefronts(data, span, sensors),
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
        (_COLOURS[l % 4], "★", f"{theta:.4g}°".replace("-", "−")) for l, theta in enumerate(scene.directions_deg)
    ]
    entries += [(BLUE, "⧓", "platform"), (VIOLET, "⋈", "assumed")]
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


def _drawn_deg(scene: Scene) -> Array:
    gaps = np.diff(scene.directions_deg, prepend=scene.directions_deg[0])
    stretched = np.maximum(_DRAWN_DEG * np.arcsinh(gaps / _NEAR_DEG), gaps)
    return np.clip(scene.directions_deg[0] + stretched.cumsum(), -_STEEPEST_DEG, _STEEPEST_DEG)


def _stretches(scene: Scene) -> str:
    drawn = np.diff(_drawn_deg(scene)[:2]).sum()
    parts = [f"{scene.sep_deg:g}° between emitters<br>is drawn as {drawn:.0f}°"] * bool(drawn > 1.05 * scene.sep_deg)
    return ";<br>".join(parts + ["the bend is stretched"] * bool(np.isfinite(scene.ranges).any())) or " "


def _fronts(scene: Scene, x: Array) -> Array:
    """(L, points): the height of each wavefront that has just reached the array."""
    middle, half = (scene.offsets.max() + scene.offsets.min()) / 2, np.ptp(scene.offsets) / 2
    slopes = np.tan(np.radians(_drawn_deg(scene)))[:, None] * _ASPECT / reach_of(scene)
    bends = _BEND * np.arcsinh(half**2 / 2 / scene.ranges[:, None])

    def height(place: Array) -> Array:
        return bends * ((place - middle) / half) ** 2 - slopes * (place - middle)

    return height(x) - height(scene.offsets).min(axis=1, keepdims=True)


def _wavefronts(data: Simulation, span: tuple[float, float], sensors: Array) -> list[Trace]:
    """Each source's travelling crests, and in bold the one that has just arrived. The inset has that one again."""
    scene, traces, x = data.scene, [], np.linspace(*span, 60)
    middle, runs = scene.offsets.mean(), np.tan(np.radians(_drawn_deg(scene))) * reach_of(scene) / _ASPECT
    room = np.where(runs > 0, span[1] - middle, middle - span[0]) - 0.04 * (span[1] - span[0])
    heights = np.minimum(0.95, room / np.maximum(np.abs(runs), 1e-9))
    within = -to_u(scene.directions_deg)[:, None] * data.eta[[0, -1]]
    within -= within.min(axis=1, keepdims=True)
    for l, front in enumerate(_fronts(scene, x)):
        colour, ends = _COLOURS[l % 4], np.array([0.93, 0.08]) * heights[l]
        enlarged = sensors[[0, -1]], _INSET[0] + 0.16 + 0.012 * l + 0.17 * within[l] / data.eta[-1]
        traces.append(line("Crests", middle + runs[l] * ends, ends, tint(colour, 0.4), _CRESTS, 90, **GUIDE))
        front = np.where((front > -0.03) & (front < 1), front, np.nan)
        traces.append(line(f"Source {l + 1}", *_joined([(x, front), enlarged]), colour, width=2.5, **GUIDE))
    emitters = dots("Emitters", middle + runs * heights, heights, GREY, "star", 15, **GUIDE)
    emitters["marker"]["color"] = [_COLOURS[l % 4] for l in range(len(runs))]
    return [*traces, emitters]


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
        dots("Subarrays", true, across, BLUE, "bowtie", 15, hovertemplate=hover) | numbers,
        dots("Assumed", data.xi, np.full(K, _ASSUMED), VIOLET, "bowtie-open", 11, **GUIDE),
        dots("Dial", true, np.full(K, _DIALS), GREY, "circle-open", size, **GUIDE),
        needles,
    ]
