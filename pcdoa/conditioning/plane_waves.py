"""How much what a subarray hears looks like a plane wave."""

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.model.geometry import Geometry

_PER_BEAM = 16  # level directions
_RAISED_PER_BEAM = 5
_MOST_RAISED = 3.0  # wavelengths: the longest subarray whose sky is searched


def plane_wave_share(vectors: Array, rank: Array, mask: Array, geometry: Geometry) -> float:
    """How much of its best plane wave lies in each subarray's leading ``rank`` (K,) ``vectors`` (K, M̄, M̄), summed.

    The ``mask`` (M̄, K) marks the channels in use, at their places in the ``geometry`` as it was built.
    """
    bases = vectors * (np.arange(len(mask)) < rank[:, None])[:, None]
    waves = phasor(2 * np.pi * geometry.sensors @ _directions(geometry).T) * mask.T[..., None]
    shares = (np.abs(bases[..., : rank.max()].conj().mT @ waves) ** 2).sum(axis=1).max(axis=1)
    return float((shares / mask.sum(axis=0).clip(1)).sum())


def _directions(geometry: Geometry) -> Array:
    """Unit vectors (G, 3): level, and for a small array raised too."""
    length = max(geometry.length, 1)
    if geometry.straight:
        return np.linspace(-1, 1, int(2 * _PER_BEAM * length) + 1)[:, None] * [1, 0, 0]
    level = np.arange(0, 2 * np.pi, 1 / (_PER_BEAM * length))
    count = int(4 * np.pi * (_RAISED_PER_BEAM * length) ** 2) * (length <= _MOST_RAISED)
    flat = geometry.face is not None and geometry.face[2] > 0.9
    heights = np.linspace(-1, 1, count)[count // 2 * flat :]
    bearings = np.r_[level, np.arange(len(heights)) * np.pi * (3 - np.sqrt(5))]  # a spiral that covers the sphere
    heights = np.r_[0 * level, heights]
    return np.c_[np.sqrt(1 - heights**2)[:, None] * np.c_[np.sin(bearings), np.cos(bearings)], heights]
