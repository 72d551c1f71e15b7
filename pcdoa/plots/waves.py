"""Two waves that are in step across one subarray, and drift out of step along the fleet.

The waves come down on each subarray. Their height is in wavelengths, counted from a crest of the first wave, so that
only the difference between the two is drawn. It is to scale, and is zero at the first subarray.
"""

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Simulation
from pcdoa.plots.fleet import (
    GROUND,
    WAVE_COLOURS,
    Words,
    coloured,
    fleet_figure,
    joined,
    paths,
    reach_of,
    span_of,
    subarrays,
)
from pcdoa.plots.style import GREY, GUIDE, Figure, Trace, dots, line, tint

_TITLE = 0.955
_SKY = (GROUND + 0.04, 0.89)
_WAVELENGTH = (_SKY[1] - _SKY[0]) / 3
_CREST = _SKY[1] - _WAVELENGTH / 4  # the height of the crest that is followed along the fleet
_ONE, _WHOLE = 0.235, 0.105  # the heights of the brackets
_TICK, _UNDER_BRACKET = 0.018, 0.052
_SWING, _LEAST_GAP = 0.022, 0.056  # of the axis' reach: a wave's amplitude, and the room that it needs
NEARLY_IN_STEP = 0.25  # wavelengths: Rayleigh's quarter-wave rule


def waves_figure(data: Simulation, metres: float | None = None) -> Figure:
    """The first two sources' waves over the fleet. ``metres`` is the wavelength, where there is one."""
    scene = data.scene
    first, last = scene.offsets.min(), scene.offsets.max()
    left, right = span_of(scene)
    words = [Words(_title(scene), (left + right) / 2, _TITLE, "middle center")]
    brackets = []
    for name, end, height in (
        ("Across one subarray", first + scene.geometry.length, _ONE),
        ("Along the whole fleet", last, _WHOLE),
    ):
        brackets.append(([first, first, end, end], height + _TICK * np.array([1, 0, 0, 1])))
        words.append(Words(f"{name}: {_drift_text(scene, first, end)}", left * 0.3, height - _UNDER_BRACKET))
    traces = [
        *_waves(scene),
        *_crests(scene),
        line("Brackets", *joined(brackets), GREY, width=1.5, **GUIDE),
        subarrays(data),
    ]
    return fleet_figure(scene, traces, words, metres)


def leads(scene: Scene, x: Array) -> Array:
    """(1 or 2, points): by how many wavelengths each wave is ahead of the first at the points ``x``."""
    further = paths(scene, x)[:2] - paths(scene, scene.offsets.min(keepdims=True))[:2]
    return further[0] - further


def _title(scene: Scene) -> str:
    marks = "".join(coloured("★", colour) for colour in WAVE_COLOURS[: min(scene.n_sources, 2)])
    if scene.n_sources == 1:
        return f"{marks} One wave. Dots follow a crest."
    waves = "Two waves" if scene.n_sources == 2 else "Waves 1 and 2"
    return f"{marks} {waves}, {scene.sep_deg:.3g}° apart. Dots follow a crest."


def _drift_text(scene: Scene, start: float, end: float) -> str:
    if scene.n_sources == 1:
        return "no second wave"
    drift = float(np.ptp(leads(scene, np.linspace(start, end))[1]))
    amount = f"{drift:,.0f}" if drift >= 10 else np.format_float_positional(drift, 2, False, False, "-")
    if drift < 0.001:
        return "<b>in step</b>"
    if drift < NEARLY_IN_STEP:
        return f"<b>nearly in step</b> ({amount} λ)"
    return f"<b>{amount} λ out of step</b>"


def _with_room(scene: Scene) -> Array:
    """The positions of the subarrays whose waves are drawn: the first, the last, and those that fit between."""
    gap = _LEAST_GAP * reach_of(scene)
    first, *between, last = np.sort(scene.offsets)
    chosen = [first]
    for place in between:
        if place - chosen[-1] >= gap and last - place >= gap:
            chosen.append(place)
    return np.array([*chosen, last])


def _waves(scene: Scene) -> list[Trace]:
    places, swing = _with_room(scene), _SWING * reach_of(scene)
    y = np.linspace(*_SKY, 61)
    traces = []
    for l, ahead in enumerate(leads(scene, places)):
        ripples = swing * np.cos(2 * np.pi * ((y - _CREST) / _WAVELENGTH + ahead[:, None]))
        pieces = [(place + ripple, y) for place, ripple in zip(places, ripples, strict=True)]
        traces.append(line(f"Wave {l + 1}", *joined(pieces), tint(WAVE_COLOURS[l], 0.68), **GUIDE))
    return traces


def _crests(scene: Scene) -> list[Trace]:
    """A line through the same crest of each wave at every subarray, and the wedge that opens between the two."""
    places, swing = _with_room(scene), _SWING * reach_of(scene)
    # The points crowd at the first subarray, since a steep crest leaves the picture there.
    x = places[0] + np.ptp(places) * np.linspace(0, 1, 120) ** 3
    along, at_places = (_CREST - _WAVELENGTH * leads(scene, where) for where in (x, places))
    outline = np.append(x, x[-1]) + swing, np.append(np.clip(along[-1], *_SKY), _CREST)
    traces = [line("Drift", *outline, GREY, width=0, fill="toself", fillcolor=tint(GREY, 0.16), **GUIDE)]
    for l, heights in enumerate(along):
        traces.append(line(f"Crest {l + 1}", x + swing, _in_sky(heights), WAVE_COLOURS[l], width=2.5, **GUIDE))
    marks = dots("Crests", np.tile(places + swing, len(along)), _in_sky(at_places.ravel()), GREY, **GUIDE)
    # The first wave's dots are larger, so that they show from behind the second's where the two are in step.
    wave = np.repeat(range(len(along)), len(places))
    marks["marker"] |= {"color": [WAVE_COLOURS[l] for l in wave], "size": np.where(wave, 8, 11)}
    marks["marker"] |= {"opacity": 1, "line": {"width": 0}}
    return [*traces, marks]


def _in_sky(heights: Array) -> Array:
    return np.where((heights >= _SKY[0]) & (heights <= _SKY[1]), heights, np.nan)
