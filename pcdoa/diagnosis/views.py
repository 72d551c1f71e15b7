"""Sources among the subarrays, as each subarray sees them. Their bearings from the array's middle may mean little."""

import numpy as np

from pcdoa.diagnosis.result import Estimate, with_fields
from pcdoa.estimators.contract import Fit
from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry


def seen_from(points: Array, place: Array, covariance: Array) -> tuple[Array, Array, Array]:
    """The bearings (K, L), their bars and the elevations, in degrees, from ``points`` (K, 3) to places (L, 3)."""
    x, y, z = np.moveaxis(place - points[:, None], -1, 0)
    sideways = np.stack([y, -x, 0 * x], axis=-1) / (x**2 + y**2 + 1e-300)[..., None]
    std = np.sqrt(np.abs(np.einsum("kli,lij,klj->kl", sideways, covariance, sideways)))
    return np.degrees(np.arctan2(x, y)), np.degrees(std), np.degrees(np.arctan2(z, np.hypot(x, y)))


def seen_from_the_subarrays(fit: Fit, geometry: Geometry) -> tuple[Array, Array, Array]:
    """The same for the places of one trial's fit."""
    assert fit.place is not None and fit.place_covariance is not None
    return seen_from(np.asarray(geometry.centred.places).reshape(-1, 3), fit.place[0], fit.place_covariance[0])


def views_of(found: Estimate, fit: Fit, geometry: Geometry) -> list[Estimate]:
    """For each subarray, the estimate with the angles at which it sees the sources. There are none without places."""
    if fit.place is None or fit.u.shape[1] != len(found.theta_deg):  # a window's sources may share one
        return []
    names = ["theta_deg", "std_deg", *["elevation_deg"] * (found.elevation_deg is not None and not geometry.paced)]
    each = zip(names, seen_from_the_subarrays(fit, geometry), strict=False)
    angles = {name: np.where(np.isnan(values), getattr(found, name), values) for name, values in each}
    subarrays = range(len(angles["theta_deg"]))
    return [with_fields(found, **{name: values[k] for name, values in angles.items()}) for k in subarrays]
