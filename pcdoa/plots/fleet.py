"""What the two pictures of a fleet share: the axis, the row of subarrays, and the rows that hold words.

Heights run from 0 to 1. Words have rows of their own, which no line enters, so the two cannot cross at any setting.
The rows are sized for the smallest picture, 300 pixels high.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.experiments.beams import steering_errors
from pcdoa.model.checks import Array
from pcdoa.model.directions import to_u
from pcdoa.model.scene import Scene
from pcdoa.model.simulation import Simulation
from pcdoa.plots.style import BLUE, GREEN, GREY, GUIDE, PINK, RED, Figure, Trace, axis, dots, figure, line, tabled

# assets/picture.css lays the drag handles over the subarrays by these three.
MARGIN = 0.06  # of the axis' reach, on either side
GROUND = 0.31  # the height of the subarrays
_AXIS_PIXELS = 46

_USUAL_PIXELS = 420  # the length of the axis on a laptop
WAVE_COLOURS = (RED, GREEN, PINK, GREY)
_REACHES = (25, 500, 2000, 8000)  # few, so that the axis holds still while the aperture grows


class Words(NamedTuple):
    """One line of text. ``side`` says where it lies from its point, as Plotly's ``textposition`` does."""

    text: str
    x: float
    y: float
    side: str = "middle right"


def reach_of(scene: Scene) -> float:
    """Where the axis ends, in wavelengths."""
    end = scene.offsets.max()
    return next((reach for reach in _REACHES if end <= reach), end)


def span_of(scene: Scene) -> tuple[float, float]:
    """The picture's left and right edges, in wavelengths."""
    reach = reach_of(scene)
    return -MARGIN * reach, (1 + MARGIN) * reach


def paths(scene: Scene, x: Array) -> Array:
    """(L, points): how much further each source is from the points ``x`` than from the fleet's centre, in λ."""
    u = to_u(scene.directions_deg)[:, None]
    curvature = 1 / scene.ranges[:, None]
    off = x - scene.offsets.mean()
    # The difference of two distances, in a form that holds at an infinite range.
    return (off**2 * curvature - 2 * off * u) / (1 + np.sqrt(1 - 2 * off * u * curvature + (off * curvature) ** 2))


def subarrays(data: Simulation, heights: ArrayLike = GROUND) -> Trace:
    """A mark for each subarray. Its numbers are the picture's CSV."""
    true = data.scene.offsets
    numbers = tabled(
        subarray=np.arange(1, len(true) + 1),
        position_wavelengths=true,
        assumed_wavelengths=data.xi,
        phase_error_deg=np.angle(steering_errors(data), deg=True),
    )
    hover = "Subarray %{customdata[0]}<br>at %{x:.4g} λ, assumed at %{customdata[2]:.4g} λ<extra></extra>"
    y = np.broadcast_to(heights, true.shape)
    return dots("Subarrays", true, y, BLUE, "bowtie", mark_size(data.scene, 16), hovertemplate=hover) | numbers


def mark_size(scene: Scene, largest: float) -> float:
    """The size in pixels of a mark for each subarray, which is smaller where they crowd."""
    room = _USUAL_PIXELS * np.ptp(scene.offsets) / reach_of(scene) / scene.K
    return float(np.clip(room, 9, largest))


def joined(pieces: Sequence[tuple[ArrayLike, ArrayLike]]) -> tuple[Array, Array]:
    """The x and y of several lines as those of one, with gaps. Each further trace would cost a redraw 2 ms."""
    x, y = (np.concatenate([np.append(piece[side], np.nan) for piece in pieces]) for side in (0, 1))
    return x, y


def coloured(mark: str, colour: str) -> str:
    """A mark for a key in words. A legend would wrap on a phone, and so move the axis from under the handles."""
    return f'<span style="color:{colour}">{mark}</span>'


def fleet_figure(scene: Scene, traces: list[Trace], words: Sequence[Words], metres: float | None) -> Figure:
    """The traces and the words over the fleet's axis. ``metres`` is the wavelength, where there is one."""
    texts, places, heights, sides = map(list, zip(*words, strict=True))
    lettering = line("Words", places, heights, GREY, **GUIDE)
    lettering |= {"mode": "text", "text": texts, "textposition": sides, "cliponaxis": False}
    unit = "λ" if metres is None else f"λ = {length_text(metres)}"
    x = axis(f"Position in wavelengths ({unit})", span_of(scene), showgrid=False, fixedrange=True, tickangle=0)
    y = axis("", (0, 1), visible=False, fixedrange=True)
    drawn = figure([*traces, lettering], x, y, showlegend=False)
    drawn["layout"]["margin"] = {"l": 0, "r": 0, "t": 0, "b": _AXIS_PIXELS, "autoexpand": False}
    return drawn


def length_text(metres: float) -> str:
    size, unit = next((one for one in ((1e3, "km"), (1, "m"), (1e-2, "cm")) if metres >= one[0]), (1e-3, "mm"))
    return f"{float(f'{metres / size:.3g}'):,g} {unit}"
