"""A take's wave at the sensors. Its ``aim`` is a bearing and an elevation in radians, and a curvature, 1/range."""

from typing import NamedTuple

import numpy as np

from pcdoa.model.charts import COMPASS, stacked
from pcdoa.model.checks import Array

BEARING, ELEVATION, CURVATURE = range(3)


class Wave(NamedTuple):
    """Its ``leads`` (..., K, M̄) over the array's middle, in wavelengths.

    ``towards`` (..., K, M̄, 3) points from each sensor to the source, and so is the lead's derivative by the sensor's
    place. ``by_aim`` (..., K, M̄, 3) is its derivative by the aim.
    """

    leads: Array
    towards: Array
    by_aim: Array


def leads_of(points: Array, aims: Array) -> Array:
    """(..., K, M̄), of spherical waves with ``aims`` (..., 3) at sensors (K, M̄, 3) about the middle."""
    unit = stacked(COMPASS.unit(aims[..., BEARING], aims[..., ELEVATION]))
    curvature = aims[..., CURVATURE, None, None]
    twice = 2 * np.tensordot(unit, points, (-1, -1)) - curvature * np.vecdot(points, points)
    return twice / (1 + np.sqrt(np.maximum(1 - curvature * twice, 0)))


def wave_of(points: Array, aims: Array) -> Wave:
    """The same, with its derivatives."""
    leads = leads_of(points, aims)
    bearing, elevation, curvature = np.moveaxis(aims, -1, 0)
    distances = distances_of(leads, aims)[..., None]
    unit = stacked(COMPASS.unit(bearing, elevation))[..., None, None, :]
    towards = (unit - curvature[..., None, None, None] * points) / distances
    steps = (stacked(step(bearing, elevation)) for step in (COMPASS.by_u, COMPASS.by_tilt))
    by_angles = [np.tensordot(step, points, (-1, -1)) for step in steps]
    by_curvature = (leads**2 - np.vecdot(points, points)) / 2
    return Wave(leads, towards, np.stack([*by_angles, by_curvature], axis=-1) / distances)


def distances_of(leads: Array, aims: Array) -> Array:
    """(..., K, M̄): how far each sensor is from the source, over how far the middle is."""
    return np.maximum(1 - aims[..., CURVATURE, None, None] * leads, 1e-3)
