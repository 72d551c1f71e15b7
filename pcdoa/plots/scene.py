"""The scene from above: emitters, their waves crossing the platforms, one subarray enlarged, and the errors.

Positions along the axis are to scale, and so is the first emitter's direction. The angles between the emitters and the
wavefronts' bend are stretched, by rules that no setting changes.
"""

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.experiments.beams import steering_errors
from pcdoa.model.checks import Array
from pcdoa.model.directions import to_u
from pcdoa.model.errors import ACROSS
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Simulation
from pcdoa.plots.fleet import (
    GROUND,
    WAVE_COLOURS,
    Words,
    coloured,
    fleet_figure,
    joined,
    length_text,
    mark_size,
    reach_of,
    span_of,
    subarrays,
)
from pcdoa.plots.style import BLUE, GREY, GUIDE, VIOLET, Figure, Trace, dots, line, tint

# The heights of the rows, from the top.
_KEY, _STRETCHES, _INSET = 0.965, 0.9, (0.73, 0.855)
_SKY = 0.37  # its height over the ground
_ASSUMED, _DIALS, _DIAL_KEY = 0.225, 0.135, 0.04

_ASPECT = 2.8  # the axis' reach over the sky's height, as they usually are on a screen
_NEAR_DEG, _DRAWN_DEG, _STEEPEST_DEG = 0.08, 4.0, 80  # a gap of d degrees is drawn as 4°·asinh(d / 0.08°)
_BEND = 0.12  # of the sky, times asinh of the bend in wavelengths
_ACROSS_STRETCH, _MOST_ACROSS = 0.02, 0.04  # the height of a wavelength off the axis, and its limit
_CRESTS, _CREST_PIXELS = "2px,22px", 56  # assets/plots.css makes a line with these dashes travel


def scene_figure(data: Simulation, metres: float | None = None) -> Figure:
    """``metres`` is the wavelength, where there is one."""
    scene = data.scene
    span = span_of(scene)
    left, right = np.interp([0.55, 0.98], [0, 1], span)  # of the inset
    sensors = left + (right - left) * (0.07 + 0.86 * data.eta / scene.geometry.length)
    heights = GROUND + np.clip(data.errors[ACROSS.name] * _ACROSS_STRETCH, -_MOST_ACROSS, _MOST_ACROSS)
    outlines: list[tuple[ArrayLike, ArrayLike]] = [([left, right, right, left, left], np.take(_INSET, [0, 0, 1, 1, 0]))]
    for true, assumed, height in zip(scene.offsets, data.xi, heights, strict=True):
        outlines.append(([true, assumed], [height, _ASSUMED]))

    size = f"{scene.geometry.length:.3g} λ" if metres is None else length_text(scene.geometry.length * metres)
    edge = 0.9 * span[0]
    beside_inset = left - 0.02 * reach_of(scene)
    words = [
        Words(_key(scene), edge, _KEY),
        Words(_stretches(scene), edge, _STRETCHES),
        Words("One subarray, enlarged:", beside_inset, _INSET[1] - 0.03, "middle left"),
        Words(f"{scene.M} sensors over {size}", beside_inset, _INSET[0] + 0.03, "middle left"),
        Words(f"{coloured('⋈', VIOLET)} Assumed position, and its dial of phase error", edge, _DIAL_KEY),
    ]
    traces = [
        *_wavefronts(data, sensors),
        line("Outlines", *joined(outlines), GREY, width=1, **GUIDE),
        dots("Sensors", sensors, np.full(scene.M, _INSET[0] + 0.025), BLUE, "triangle-down", 7, **GUIDE),
        *_errors(data),
        subarrays(data, heights),
    ]
    return fleet_figure(scene, traces, words, metres)


def _key(scene: Scene) -> str:
    entries = [f"{coloured('★', WAVE_COLOURS[l % 4])} {theta:.4g}°" for l, theta in enumerate(scene.directions_deg)]
    return "  ".join(entries).replace(" -", " −")


def _drawn_deg(scene: Scene) -> Array:
    gaps = np.diff(scene.directions_deg, prepend=scene.directions_deg[0])
    stretched = np.maximum(_DRAWN_DEG * np.arcsinh(gaps / _NEAR_DEG), gaps)
    return np.clip(scene.directions_deg[0] + stretched.cumsum(), -_STEEPEST_DEG, _STEEPEST_DEG)


def _stretches(scene: Scene) -> str:
    """What is not to scale."""
    drawn = np.diff(_drawn_deg(scene)[:2]).sum()
    notes = []
    if drawn > 1.05 * scene.sep_deg:
        notes.append(f"The {scene.sep_deg:.3g}° gap is drawn as {drawn:.2g}°.")
    if np.isfinite(scene.ranges).any():
        notes.append("Bends are enlarged.")
    return " ".join(notes)


def _fronts(scene: Scene, x: Array) -> Array:
    """(L, points): how high each wavefront that has just reached the array stands, as a share of the sky."""
    middle, half = (scene.offsets.max() + scene.offsets.min()) / 2, np.ptp(scene.offsets) / 2
    slopes = np.tan(np.radians(_drawn_deg(scene)))[:, None] * _ASPECT / reach_of(scene)
    bends = _BEND * np.arcsinh(half**2 / 2 / scene.ranges[:, None])

    def height(place: Array) -> Array:
        return bends * ((place - middle) / half) ** 2 - slopes * (place - middle)

    return height(x) - height(scene.offsets).min(axis=1, keepdims=True)


def _wavefronts(data: Simulation, sensors: Array) -> list[Trace]:
    """Each source's travelling crests, and in bold the one that has just arrived. The inset has that one again."""
    scene = data.scene
    left, right = span_of(scene)
    x = np.linspace(left, right, 60)
    middle = scene.offsets.mean()
    runs = np.tan(np.radians(_drawn_deg(scene))) * reach_of(scene) / _ASPECT
    room = np.where(runs > 0, right - middle, middle - left) - 0.04 * (right - left)
    heights = np.minimum(0.95, room / np.maximum(np.abs(runs), 1e-9))  # of the emitters, as shares of the sky
    within = -to_u(scene.directions_deg)[:, None] * np.array([0, 1])
    within -= within.min(axis=1, keepdims=True)

    traces = []
    for l, front in enumerate(_fronts(scene, x)):
        colour = WAVE_COLOURS[l % 4]
        ends = np.array([0.82, 0.08]) * heights[l]
        ray = middle + runs[l] * ends, GROUND + _SKY * ends
        traces.append(line("Crests", *ray, tint(colour, 0.55), _CRESTS, _CREST_PIXELS, **GUIDE))
        arrived = x, GROUND + _SKY * np.where((front > -0.03) & (front < 1), front, np.nan)
        enlarged = sensors[[0, -1]], _INSET[0] + 0.055 + 0.004 * l + 0.05 * within[l]
        traces.append(line(f"Source {l + 1}", *joined([arrived, enlarged]), colour, width=2.5, **GUIDE))
    emitters = dots("Emitters", middle + runs * heights, GROUND + _SKY * heights, GREY, "star", 15, **GUIDE)
    emitters["marker"]["color"] = [WAVE_COLOURS[l % 4] for l in range(len(runs))]
    return [*traces, emitters]


def _errors(data: Simulation) -> list[Trace]:
    """Each subarray's assumed position, and a dial of the phase that is left after steering at the first source."""
    true, K = data.scene.offsets, data.scene.K
    size = mark_size(data.scene, 24)
    # An arrow's tip is its anchor, so turned about it is a wedge that opens from the dial's centre.
    needles = dots("Phase error", true, np.full(K, _DIALS), VIOLET, "arrow", 0.6 * size, **GUIDE)
    needles["marker"]["angle"] = (np.angle(steering_errors(data), deg=True) + 360) % 360 - 180
    return [
        dots("Assumed", data.xi, np.full(K, _ASSUMED), VIOLET, "bowtie-open", 11, **GUIDE),
        dots("Dial", true, np.full(K, _DIALS), GREY, "circle-open", size, **GUIDE),
        needles,
    ]
