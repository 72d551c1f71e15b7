"""Places and ranges in the user's own frame, from a point that stays where it is when channels are left out."""

import numpy as np

from pcdoa.diagnosis.degrees import bearings_of
from pcdoa.diagnosis.result import Estimate, with_fields
from pcdoa.diagnosis.views import seen_from
from pcdoa.estimators.contract import Fit
from pcdoa.model.charts import COMPASS, stacked
from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry, Metric

_NO_STEP = 1e-9  # wavelengths


def bearings_from_the_origin(fit: Fit, geometry: Geometry) -> Array:
    """(B, L), in degrees: the bearings that the estimate will have."""
    theta = bearings_of(fit, geometry.straight)[0]
    if fit.place is None or (step := _step(geometry)) is None:
        return theta
    x, y, _ = np.moveaxis(fit.place + step, -1, 0)
    return np.where(np.isnan(x), theta, np.degrees(np.arctan2(x, y)))


def in_metres(found: Estimate, fit: Fit, geometry: Geometry) -> Estimate:
    """One trial's estimate with ``origin_m`` and its fit's ranges and places, if the geometry came in metres."""
    metric = geometry.metric
    if metric is None:
        return found
    found = with_fields(found, origin_m=metric.origin_m)
    if found.range is None or found.range_std is None:
        return found
    if fit.place is not None and fit.place_covariance is not None and np.isfinite(fit.place).any():
        step = _step(geometry)
        place = fit.place[0] + (0 if step is None else step)
        if step is not None:
            found = _from_the_origin(found, step, place, fit.place_covariance[0])
        found = _with_places(found, place, fit.place_covariance[0], metric)
        if fit.rays is not None:
            found = with_fields(found, subarray_bearings_deg=_rays_deg(fit.rays[0], geometry, metric))
    assert found.range is not None and found.range_std is not None
    return with_fields(
        found, range_m=found.range * metric.wavelength_m, range_std_m=found.range_std * metric.wavelength_m
    )


def with_speeds(found: Estimate, fit: Fit, geometry: Geometry) -> Estimate:
    """With apparent speeds in place of the elevations, where the speed was left to the data."""
    if geometry.metric is None or geometry.metric.speed is None:
        return found
    found_none = np.full(len(found.theta_deg), np.nan)
    if fit.pace is not None and fit.pace_std is not None:
        pace, std = fit.pace[0], fit.pace_std[0]
    else:
        pace, std = (found_none if found.elevation_deg is None else np.cos(np.radians(found.elevation_deg))), None
    speed = geometry.metric.speed / np.maximum(pace, 1e-9)
    return with_fields(
        found,
        apparent_speed=speed,
        apparent_speed_std=None if std is None else speed**2 * std / geometry.metric.speed,
        elevation_deg=None,
        elevation_std_deg=None,
        alternative_elevations_deg=None,
    )


def _step(geometry: Geometry) -> Array | None:
    """(3,): from the origin to the middle of the sensors in use, about which a fit places its sources; or None."""
    if geometry.metric is None:
        return None
    step = geometry.middle.reshape(-1, 3)[0] - geometry.metric.origin
    return step if np.abs(step).max() > _NO_STEP else None


def _with_places(found: Estimate, place: Array, covariance: Array, metric: Metric) -> Estimate:
    """For places (L, 3) about the origin in wavelengths. They keep their z only if the elevations were fitted."""
    if metric.origin_m is None:
        return found
    to_metres = metric.wavelength_m * metric.axes
    position = metric.origin_m + place @ to_metres
    is_level = abs(metric.axes[2, 2]) > 1 - 1e-9 and (found.elevation_deg is None or metric.speed is not None)
    kept = slice(2 if is_level else 3)
    found = with_fields(
        found,
        position_m=position[:, kept],
        position_covariance_m2=(to_metres.T @ covariance @ to_metres)[:, kept, kept],
    )
    if metric.site is None:
        return found
    latitude, longitude = metric.site.to_degrees(position)
    return with_fields(found, latitude_deg=latitude, longitude_deg=longitude)


def _rays_deg(rays: Array, geometry: Geometry, metric: Metric) -> Array:
    """(L, K as built): bearings (L, K) of the geometry in radians, as bearings in the user's frame."""
    x, y, _ = np.moveaxis(stacked(COMPASS.unit(rays)) @ metric.axes, -1, 0)
    built = np.full((len(rays), len(geometry.used)), np.nan)
    built[:, geometry.used.any(axis=1)] = np.degrees(np.arctan2(x, y))
    return built


def _from_the_origin(found: Estimate, step: Array, place: Array, covariance: Array) -> Estimate:
    """With the near sources, at ``place`` (L, 3) about the origin, as they are seen from a ``step`` back."""
    assert found.range is not None and found.range_std is not None and found.std_deg is not None
    near = np.isfinite(found.range)
    theta, elevation, ranges = _seen(found.theta_deg, found.elevation_deg, found.range, step)
    (std_deg,) = seen_from(np.zeros((1, 3)), place, covariance)[1]
    range_std = np.sqrt(np.einsum("li,lij,lj->l", place, covariance, place)) / ranges
    changes = {
        "theta_deg": theta,
        "std_deg": np.where(near, std_deg, found.std_deg),
        "range": ranges,
        "range_std": np.where(near, range_std, found.range_std),
    }
    if found.elevation_deg is not None:
        changes["elevation_deg"] = elevation
    if found.alternatives_deg is not None:
        others = _seen(found.alternatives_deg, found.alternative_elevations_deg, found.range[:, None], step)
        changes["alternatives_deg"] = others[0]
        if found.alternative_elevations_deg is not None:
            changes["alternative_elevations_deg"] = others[1]
    return with_fields(found, **changes)


def _seen(theta_deg: Array, elevation_deg: Array | None, ranges: Array, step: Array) -> tuple[Array, Array, Array]:
    """The bearings, elevations and ranges of sources as seen from a ``step`` back. One that is far keeps them."""
    elevation = np.radians(0 * theta_deg if elevation_deg is None else elevation_deg)
    towards = stacked(COMPASS.unit(np.radians(theta_deg), elevation)) + step / ranges[..., None]
    x, y, z = np.moveaxis(towards, -1, 0)
    stretch = np.linalg.norm(towards, axis=-1)
    return np.degrees(np.arctan2(x, y)), np.degrees(np.arctan2(z, np.hypot(x, y))), ranges * stretch
