"""Latitude and longitude as metres about a site, and back, on the WGS 84 ellipsoid."""

from dataclasses import dataclass

import numpy as np
from geographiclib.geodesic import Geodesic
from numpy.typing import ArrayLike

from pcdoa.model.checks import Array

_EARTH = Geodesic.WGS84


@dataclass(frozen=True)
class Site:
    """The zero of a local frame in metres, with x east, y north and z up.

    The frame is the azimuthal equidistant map about the site, at the site's height. Distances and bearings from the
    site are exact, and others are stretched by 4 parts in 100,000 at 100 km from it. The ground is unrolled, as the
    waves that follow it see it: z is the height over the site's, without the earth's bulge.
    """

    latitude_deg: float
    longitude_deg: float
    height_m: float = 0.0

    @classmethod
    def amid(cls, latitude: ArrayLike, longitude: ArrayLike, height: ArrayLike = 0.0) -> "Site":
        """The middle of some places (N,), also where they lie about the date line or a pole."""
        north, east = np.radians(latitude), np.radians(longitude)
        x, y, z = np.mean(np.cos(north) * np.cos(east)), np.mean(np.cos(north) * np.sin(east)), np.mean(np.sin(north))
        middle = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
        # Rounded, so that the site can be written down exactly.
        return cls(round(float(middle[0]), 7), round(float(middle[1]), 7), round(float(np.mean(np.asarray(height))), 2))

    def to_metres(self, latitude: ArrayLike, longitude: ArrayLike, height: ArrayLike | None = None) -> Array:
        """(..., 3): x, y and z of places in degrees, with heights in metres. The default height is the site's."""
        north, east, up = np.broadcast_arrays(latitude, longitude, self.height_m if height is None else height)
        points = np.empty((*north.shape, 3))
        for index in np.ndindex(north.shape):
            line = _EARTH.Inverse(self.latitude_deg, self.longitude_deg, float(north[index]), float(east[index]))
            distance, bearing = line["s12"] * self._stretch, np.radians(line["azi1"])
            points[index] = distance * np.sin(bearing), distance * np.cos(bearing), up[index] - self.height_m
        return points

    def to_degrees(self, points: ArrayLike) -> tuple[Array, Array]:
        """The latitude and the longitude (...,) of ``points`` (..., 2 or 3). Longitudes run from -180 to 180.

        A point's height is ``height_m`` plus its z.
        """
        x, y = np.moveaxis(np.asarray(points, float), -1, 0)[:2]
        bearings, distances = np.degrees(np.arctan2(x, y)), np.hypot(x, y) / self._stretch
        latitude, longitude = np.full(x.shape, np.nan), np.full(x.shape, np.nan)
        for index in np.ndindex(x.shape):
            if np.isfinite(distances[index]):
                end = _EARTH.Direct(
                    self.latitude_deg, self.longitude_deg, float(bearings[index]), float(distances[index])
                )
                latitude[index], longitude[index] = end["lat2"], end["lon2"]
        return latitude, longitude

    @property
    def _stretch(self) -> float:
        """How much longer a path is at the site's height than on the ellipsoid."""
        return 1 + self.height_m / _EARTH.a
