"""An estimate from above, in metres in the user's frame. The page's map and the GeoJSON both draw this."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pcdoa.diagnosis.courses import source_numbers
from pcdoa.diagnosis.result import Estimate
from pcdoa.model.charts import COMPASS, stacked
from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry

_SIGMAS = np.sqrt(special.chdtri(2, 0.05))  # out to an ellipse that holds 95%
_CORNERS = 64


class Map(NamedTuple):
    """L sources about K subarrays. All points have x and y.

    Attributes
    ----------
    origin, aperture
        (2,): the point to which bearings refer; and the array's width.
    sensors : (N, 2)
        Those in use.
    subarrays, numbers : (K, 2), (K,)
        The middles of those in use, and their numbers from 0.
    outvoted : (K,)
        Whether a subarray's bearing to some source was set aside.
    directions : (L, 2)
        Unit vectors along the bearings.
    places, covariances : (L, 2), (L, 2, 2)
        NaN for a source that has only a bearing.
    rays : (L, K, 2)
        Unit vectors along the subarrays' own bearings, or NaN.
    paths : (L, W, 2)
        The places in a track's windows, or NaN. Without a track there are none.
    on_the_earth
        Whether the sensors came in degrees, so that x is east and y north.
    """

    origin: Array
    aperture: float
    sensors: Array
    subarrays: Array
    numbers: Array
    outvoted: Array
    directions: Array
    places: Array
    covariances: Array
    rays: Array
    paths: Array
    on_the_earth: bool

    @property
    def placed(self) -> Array:
        """(L,): the sources that have a place."""
        return np.isfinite(self.places[:, 0])

    @property
    def among(self) -> Array:
        """(L,): those that are nearer to the origin than the farthest sensor is. A bearing says little of them."""
        farthest = float(np.linalg.norm(self.sensors - self.origin, axis=1).max())
        return np.hypot(*(self.places - self.origin).T) < farthest


def map_of(found: Estimate, geometry: Geometry) -> Map | None:
    """None unless the sensors' places are known in metres."""
    metric = geometry.metric
    if metric is None or metric.origin_m is None:
        return None
    L = len(found.theta_deg)
    numbers = np.flatnonzero(geometry.used.any(axis=1))
    centres = np.zeros((1, 3)) if geometry.places is None else geometry.places.reshape(-1, 3)
    points = geometry.points + centres[:, None]

    def in_metres(points: Array) -> Array:
        return (metric.origin_m + (points - metric.origin) * metric.wavelength_m @ metric.axes)[..., :2]

    directions = (stacked(COMPASS.unit(np.radians(found.theta_deg))) @ metric.axes)[:, :2]
    places, covariances, rays = np.full((L, 2), np.nan), np.full((L, 2, 2), np.nan), np.full((L, len(centres)), np.nan)
    if found.position_m is not None and found.position_covariance_m2 is not None:
        places, covariances = found.position_m[:, :2], found.position_covariance_m2[:, :2, :2]
    if found.subarray_bearings_deg is not None:
        rays = np.radians(found.subarray_bearings_deg[:, numbers])
    paths = np.zeros((L, 0, 2))
    if found.track is not None and "position_m" in found.track:
        paths = found.track["position_m"][:, np.subtract(source_numbers(found), 1), :2].swapaxes(0, 1)
    outvoted = [k for finding in found.findings if finding.key == "outvoted" for k in finding.subarrays]
    return Map(
        origin=metric.origin_m[:2],
        aperture=float(np.max(geometry.aperture)) * metric.wavelength_m,
        sensors=in_metres(points[np.broadcast_to(geometry.mask, points.shape[:2])]),
        subarrays=in_metres(centres + geometry.middles),
        numbers=numbers,
        outvoted=np.isin(numbers, outvoted),
        directions=directions,
        places=places,
        covariances=covariances,
        rays=np.stack([np.sin(rays), np.cos(rays)], axis=-1),
        paths=paths,
        on_the_earth=metric.site is not None,
    )


def ellipse(place: Array, covariance: Array) -> Array:
    """(corners, 2): the closed line, anticlockwise, that holds 95% of a Gaussian about a ``place`` (2,)."""
    variances, axes = np.linalg.eigh(covariance)
    axes[:, 1] *= np.sign(np.linalg.det(axes))
    turns = 2 * np.pi * (np.arange(_CORNERS + 1) % _CORNERS) / _CORNERS
    return place + _SIGMAS * np.c_[np.cos(turns), np.sin(turns)] * np.sqrt(np.maximum(variances, 0)) @ axes.T
