"""Ranges in metres, from a point that stays where it is when channels are left out."""

import numpy as np

from pcdoa.diagnosis.result import OF_EACH_SOURCE, Estimate, with_fields
from pcdoa.model.charts import COMPASS, stacked
from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry

_NO_STEP = 1e-9  # wavelengths


def in_metres(found: Estimate, geometry: Geometry) -> Estimate:
    """One trial's estimate with ``range_m`` and ``origin_m``, if the geometry came in metres."""
    metric = geometry.metric
    if metric is None:
        return found
    found = with_fields(found, origin_m=metric.origin_m)
    if found.range is None or found.range_std is None:
        return found
    step = geometry.middle.reshape(3) - metric.origin
    if np.isfinite(found.range).any() and np.abs(step).max() > _NO_STEP:
        found = _from_the_origin(found, found.range, step)
    assert found.range is not None and found.range_std is not None
    return with_fields(
        found, range_m=found.range * metric.wavelength_m, range_std_m=found.range_std * metric.wavelength_m
    )


def _from_the_origin(found: Estimate, ranges: Array, step: Array) -> Estimate:
    """A fit sees a near source from the middle of the sensors in use, which is a ``step`` (3,) from the origin."""
    each = {name: values for name in OF_EACH_SOURCE if (values := getattr(found, name)) is not None}
    theta, elevation, each["range"] = _seen(found.theta_deg, found.elevation_deg, ranges, step)
    each["theta_deg"] = theta
    if found.elevation_deg is not None:
        each["elevation_deg"] = elevation
    if found.alternatives_deg is not None:
        others = _seen(found.alternatives_deg, found.alternative_elevations_deg, ranges[:, None], step)
        each["alternatives_deg"] = others[0]
        if found.alternative_elevations_deg is not None:
            each["alternative_elevations_deg"] = others[1]
    order = np.argsort(theta)
    return with_fields(
        found,
        **{name: values[order] for name, values in each.items()},
        std_deg=None if found.std_deg is None else found.std_deg[order],
        gap_std_deg=found.gap_std_deg if (np.diff(order) == 1).all() else None,
    )


def _seen(theta_deg: Array, elevation_deg: Array | None, ranges: Array, step: Array) -> tuple[Array, Array, Array]:
    """The bearings, elevations and ranges of sources as seen from a ``step`` back. One that is far keeps them."""
    elevation = np.radians(0 * theta_deg if elevation_deg is None else elevation_deg)
    towards = stacked(COMPASS.unit(np.radians(theta_deg), elevation)) + step / ranges[..., None]
    x, y, z = np.moveaxis(towards, -1, 0)
    stretch = np.linalg.norm(towards, axis=-1)
    return np.degrees(np.arctan2(x, y)), np.degrees(np.arctan2(z, np.hypot(x, y))), ranges * stretch
