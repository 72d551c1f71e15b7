"""Two coordinates for a direction, chosen so that a beam is about equally wide everywhere.

Straight, parallel subarrays along x know only u = sin θ, and the ``tilt`` goes round their axis. For any others u is
the bearing in radians, and the tilt is the elevation. Either way a tilt of zero is level, and ahead.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.model.checks import Array

Vector = tuple[Array, Array, Array]

ZERO = np.zeros(())  # a component that is known to vanish, and so is skipped


def dot(a: Vector, b: Vector) -> Array:
    terms = [one * other for one, other in zip(a, b, strict=True) if one is not ZERO and other is not ZERO]
    return sum(terms[1:], terms[0]) if terms else np.zeros(np.broadcast(*a, *b).shape)


def stacked(vector: Vector) -> Array:
    result = np.empty((*np.broadcast(*vector).shape, 3))
    result[..., 0], result[..., 1], result[..., 2] = vector
    return result


def wrapped(angle: ArrayLike, half: float = np.pi) -> Array:
    """Into (−half, half]."""
    angle = np.asarray(angle, float)
    return angle - 2 * half * np.ceil((angle - half) / (2 * half))


class Chart(NamedTuple):
    """A ``flat`` array senses only the tilt's cosine, so its second coordinate is 1 − cos(tilt), and never below.

    It cannot tell a raised wave from a faster one. Where it is ``paced``, the waves are level, and that cosine is their
    slowness over the geometry's.
    """

    straight: bool
    flat: bool = False
    paced: bool = False

    def rise_and_pace(self, tilt: Array) -> tuple[Array, Array]:
        """The part of a tilt that raises a source, and the factor by which the rest scales its delays."""
        return (0 * tilt, 1 - tilt) if self.paced else (tilt, np.ones(()))

    @property
    def tilts(self) -> tuple[float, float]:
        if self.flat:
            return 0.0, 1.0 + self.straight
        return (-np.pi, np.pi) if self.straight else (-np.pi / 2, np.pi / 2)

    def angle(self, tilt: Array) -> Array:
        """The second coordinate in radians."""
        return np.arccos(np.clip(1 - tilt, -1, 1)) if self.flat else tilt

    def coordinate(self, angle: Array) -> Array:
        """The inverse of ``angle``."""
        return 1 - np.cos(angle) if self.flat else angle

    def unit(self, u: Array, tilt: Array | None = None) -> Vector:
        """Towards the source."""
        first, second = (u, np.sqrt(np.maximum(1 - u**2, 0))) if self.straight else (np.sin(u), np.cos(u))
        if tilt is None:
            return first, second, ZERO
        level, up = self._cos_sin(tilt)
        return (first, second * level, second * up) if self.straight else (first * level, second * level, up)

    def by_u(self, u: Array, tilt: Array | None = None) -> Vector:
        if not self.straight:
            x, y, _ = self.unit(u, tilt)
            return y, -x, ZERO
        one, slope = np.ones(u.shape), -u / np.sqrt(np.maximum(1 - u**2, 1e-12))
        level, up = (None, None) if tilt is None else self._cos_sin(tilt)
        return (one, slope, ZERO) if level is None or up is None else (one, slope * level, slope * up)

    def by_tilt(self, u: Array, tilt: Array) -> Vector:
        (first, second, _), (level, up) = self.unit(u), self._cos_sin(tilt)
        level, up = (-np.ones(up.shape), level / np.maximum(up, 0.05)) if self.flat else (-up, level)
        return (ZERO, second * level, second * up) if self.straight else (first * level, second * level, up)

    def of(self, unit: Array) -> tuple[Array, Array]:
        """The coordinates of unit vectors (..., 3)."""
        x, y, z = np.moveaxis(unit, -1, 0)
        u, tilt = (x, np.arctan2(z, y)) if self.straight else (np.arctan2(x, y), np.arctan2(z, np.hypot(x, y)))
        return u, self.coordinate(tilt)

    def of_level(self, level: Array) -> tuple[Array, Array]:
        """The same in a flat chart, from x and y alone (..., 2). Those of a wave that is too slow pass the rim."""
        x, y = np.moveaxis(level, -1, 0)
        if not self.straight:
            return np.arctan2(x, y), 1 - np.hypot(x, y)
        u = np.clip(x, -1, 1)
        return u, 1 - y / np.sqrt(np.maximum(1 - u**2, 1e-12))

    def reflected(self, u: Array, tilt: Array, normal: Array, only_behind: bool = False) -> tuple[Array, Array]:
        """The mirror images in a plane; or only of the directions that lie against its ``normal``."""
        unit = stacked(self.unit(u, tilt))
        ahead = unit @ normal
        moved, images = (ahead < 0) | (not only_behind), self.of(unit - 2 * ahead[..., None] * normal)
        return np.where(moved, images[0], u), np.where(moved, images[1], tilt)

    def degrees(self, u: Array, tilt: Array | None = None) -> tuple[Array, Array]:
        """The bearing and the elevation."""
        if tilt is None:
            return np.degrees(np.arcsin(np.clip(u, -1, 1)) if self.straight else wrapped(u)), 0 * u
        bearing, elevation = COMPASS.of(stacked(self.unit(u, tilt)))
        return np.degrees(bearing), np.degrees(elevation)

    def _cos_sin(self, tilt: Array) -> tuple[Array, Array]:
        if self.flat:
            return 1 - tilt, np.sqrt(np.maximum(tilt * (2 - tilt), 0))
        return np.cos(tilt), np.sin(tilt)


COMPASS = Chart(straight=False)
