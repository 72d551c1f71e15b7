"""A source's place as a further chart: its direction from the middle of the array, and its curvature κ = 1/range.

The pair (n, κ) is the place n/κ in homogeneous coordinates, so it holds a plane wave and a source among the subarrays
alike. Near the middle a small step is a large turn of n, and κ has no bound. So steps and error bars are judged on the
sphere |n|² + (κ·radius)² = 1, where the ``radius`` is half the aperture. Lengths are in wavelengths.
"""

import numpy as np

from pcdoa.model.charts import Chart, stacked
from pcdoa.model.checks import Array

Coordinates = tuple[Array, Array, Array]  # u, the tilt and the curvature

_NEAREST = 1e-4  # of the radius. The very middle has no direction.
_MIDDLE = 0.25  # of the radius


def coordinates_of(chart: Chart, places: Array, radius: float) -> Coordinates:
    """Of places (..., 3) about the middle of the array."""
    ranges = np.linalg.norm(places, axis=-1)
    u, tilt = chart.of(places / np.maximum(ranges, 1e-300)[..., None])
    return u, tilt, 1 / np.maximum(ranges, _NEAREST * radius)


def place_of(chart: Chart, at: Coordinates, covariance: Array) -> tuple[Array, Array]:
    """The places (..., 3) of sources with a curvature, and their covariances (..., 3, 3) from that of ``at``."""
    u, tilt, curvature = at
    tilt = chart.rise_and_pace(tilt)[0]
    ranges = 1 / curvature[..., None]
    place = stacked(chart.unit(u, tilt)) * ranges
    slopes = np.stack([stacked(chart.by_u(u, tilt)), stacked(chart.by_tilt(u, tilt)), -place], axis=-1)
    slopes *= ranges[..., None]
    if chart.paced:
        slopes[..., 1] = 0
    elif chart.flat:
        # It senses z², so near its own level a height is far from linear, and is judged two standard deviations away.
        of_square = -2 * (place[..., :2, None] * slopes[..., :2, :]).sum(axis=-2)
        of_square[..., 2] -= 2 * ranges[..., 0] ** 3
        reach = 2 * np.sqrt(np.abs(np.einsum("...i,...ij,...j", of_square, covariance, of_square))) + 1e-300
        height = place[..., 2]
        swing = np.maximum(np.sqrt(height**2 + reach) - height, height - np.sqrt(np.maximum(height**2 - reach, 0)))
        slopes[..., 2, :] = of_square * (swing / reach)[..., None]
    return place, slopes @ covariance @ slopes.mT


def towards(chart: Chart, at: Coordinates, points: Array) -> Array:
    """Unit vectors (K, L, 3) from points (K, 3) to sources (L,), each times its source's pace."""
    u, tilt, curvature = at
    rise, pace = chart.rise_and_pace(tilt)
    unit = stacked(chart.unit(u, rise))
    return (unit - curvature[:, None] * points[:, None]) * (pace / distance_ratios(unit, curvature, points))[..., None]


def distance_ratios(unit: Array, curvature: Array, points: Array) -> Array:
    """(K, L): the distances from points (K, 3) to sources (L,), over those from the middle."""
    squares = 1 - 2 * curvature * (points @ unit.T) + curvature**2 * np.vecdot(points, points)[:, None]
    return np.sqrt(np.maximum(squares, 1e-6))


def lever(curvature: Array, radius: Array | float) -> Array:
    """About how far a source's direction turns for the subarrays, as it turns by 1 for the array's middle.

    A step of κ·radius turns it by the square of that.
    """
    return 1 / np.hypot(1, curvature * radius)


def sigmas_from_far(curvature: Array, std: Array, radius: Array | float) -> Array:
    """By how many of its error bars a source differs from a plane wave. Far away that is the curvature over its bar.

    At the very middle, a flat array's doubt of a height swamps that bar. But no source there could be a far one.
    """
    angle = np.arctan(curvature * radius)
    sigmas = curvature / np.maximum(std * lever(curvature, radius) * np.sinc(angle / np.pi), 1e-300)
    return np.where(curvature * radius * _MIDDLE > 1, np.inf, sigmas)


def stepped(chart: Chart, at: Coordinates, step: Coordinates, radius: float) -> Coordinates:
    """Sources (L,) after a step of their coordinates, which is taken along a straight line in space."""
    u, tilt, curvature = at
    if chart.paced:
        level = np.zeros(len(u))
        u, _, curvature = stepped(chart._replace(paced=False), (u, level, curvature), (step[0], level, step[2]), radius)
        return u, tilt + step[1], curvature
    unit = stacked(chart.unit(u, tilt))
    turn = stacked(chart.by_u(u, tilt)) * step[0][:, None] + stacked(chart.by_tilt(u, tilt)) * step[1][:, None]
    # A step along (n, κ) itself changes nothing, so that part is left out.
    kept = 1 - radius**2 * curvature * step[2] * lever(curvature, radius) ** 2
    ahead = kept[:, None] * unit + turn
    if chart.flat:  # it senses only the square of a height, and a fit may take that below zero
        level = unit[:, :2]
        height_squared = kept**2 * (1 - np.vecdot(level, level)) - 2 * kept * np.vecdot(level, turn[:, :2])
        level_squared = np.vecdot(ahead[:, :2], ahead[:, :2])
        length = np.sqrt(np.maximum(level_squared + height_squared, level_squared / 2))
    else:
        length = np.linalg.norm(ahead, axis=-1)
    new_curvature = kept * curvature + step[2]
    length = np.maximum(length, _NEAREST * radius * np.abs(new_curvature) + 1e-300)
    ahead = ahead / length[:, None]
    return *(chart.of_level(ahead[:, :2]) if chart.flat else chart.of(ahead)), new_curvature / length
