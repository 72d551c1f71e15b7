"""What a set of points amounts to: a line, a plane or a solid. Lengths are in wavelengths."""

import numpy as np

from pcdoa.model.checks import Array

SAME_PLACE = 0.04  # room for positions that were rounded when saved
ALIGNED = np.cos(np.radians(5))
UP = np.array([0.0, 0.0, 1.0])

_THIN = 0.05  # of the points' spread. It keeps a ring that is small beside the wavelength from passing for a line
_BEARINGS = np.radians(np.arange(0, 180, 15))
_VIEWS = np.r_[np.c_[np.cos(_BEARINGS), np.sin(_BEARINGS), 0 * _BEARINGS], [UP]].T


def principal(vectors: Array) -> Array:
    """The direction in which vectors (N, 3) spread most, with its largest component positive."""
    direction = np.linalg.eigh(vectors.T @ vectors)[1][:, -1]
    return direction * np.sign(direction[(np.abs(direction) - 1e-6 * np.arange(3)).argmax()])


def frame_of(direction: Array) -> Array:
    """Rows along a line, towards its broadside, and up."""
    level = np.cross(UP, direction) if abs(direction[2]) < ALIGNED else np.cross(direction, [0, 1, 0])
    broadside = principal(level[None])
    return np.array([direction, broadside, principal(np.cross(direction, broadside)[None])])


def thin(vectors: Array, axes: Array) -> bool:
    """Whether vectors (N, 3) about their middle hardly extend along the ``axes``, which are rows."""
    off = np.sqrt(((vectors @ axes.T) ** 2).sum() / len(vectors))
    return bool(off <= min(SAME_PLACE / 2, _THIN * np.sqrt((vectors**2).sum() / len(vectors))))


def normal_of(vectors: Array) -> Array | None:
    """Of a plane that holds vectors (N, 3), if there is one. It points up, or else ahead."""
    normal = UP if thin(vectors, UP[None]) else np.linalg.eigh(vectors.T @ vectors)[1][:, 0]
    leading = next(part for part in normal[::-1] if abs(part) > 0.1)
    return normal * np.sign(leading) if thin(vectors, normal[None]) else None


def extent(points: Array) -> Array:
    """(...): the width of points (..., N, 3), from the side on which it is greatest."""
    return np.ptp(points @ _VIEWS if points[..., 1:].any() else points[..., :1], axis=-2).max(axis=-1)


def ring(count: int, radius: float) -> Array:
    """(count, 2), the first on +y and then clockwise."""
    bearings = 2 * np.pi * np.arange(count) / count
    return radius * np.c_[np.sin(bearings), np.cos(bearings)]
