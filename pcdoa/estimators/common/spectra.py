"""Spectra for display: the grid that they are drawn on, and one for methods that fit a model."""

import numpy as np

from pcdoa.estimators.common.algebra import residual
from pcdoa.estimators.common.misfit import Eigenvalues
from pcdoa.model.checks import Array
from pcdoa.model.directions import to_u
from pcdoa.model.geometry import Geometry

_OFFSETS = np.geomspace(2e-6, 2e-2, 60)


def display_grid(u: Array, straight: bool) -> Array:
    """721 steps over a line's field or round the compass, and ever finer ones towards each estimate."""
    near = u[np.isfinite(u), None] + np.concatenate([-_OFFSETS, [0], _OFFSETS])
    even = to_u(np.linspace(-90, 90, 721)) if straight else np.linspace(-np.pi, np.pi, 721)
    return np.unique(np.concatenate([even, near[np.abs(near) < even[-1]]]))


def source_profiles(
    X: Array, geometry: Geometry, u: Array, tilt: Array | None, amplitudes: Array, phases: Array, at: Array
) -> Array:
    """``profiles`` of a fit of plane waves to X (B, M̄, K), whose phases stay as fitted."""
    L, eigen = u.shape[1], Eigenvalues.of(X)
    rest = residual(X, geometry, u, tilt, amplitudes, phases)
    noise = eigen.noise(L) if eigen.dof(L) else (np.abs(rest) ** 2).mean(axis=(1, 2))
    alone = rest @ phases.conj().mT + X.shape[2] * geometry.response(u, tilt) * amplitudes[:, None]
    return profiles(beams(alone, geometry, at, tilt) / X[0].size, noise)


def beams(Y: Array, geometry: Geometry, at: Array, tilt: Array | None) -> Array:
    """(B, L, G): the power in each source's own column of Y (B, M̄, L), at its own tilt."""
    if tilt is None:
        return np.abs(Y.mT @ geometry.response(at).conj()) ** 2
    return np.abs(Y.mT[:, :, None] @ geometry.response(*np.broadcast_arrays(at, tilt[..., None])).conj())[:, :, 0] ** 2


def profiles(explained: Array, noise: Array) -> Array:
    """σ²/(σ² + ΔC) for each source, from the energy (B, L, G) that it explains as it moves over a grid.

    ΔC is the rise in squared error. All else stays as fitted, so a peak's width is no error bar.
    """
    noise = noise[:, None, None] + 1e-12
    return noise / (noise + explained.max(axis=-1, keepdims=True) - explained)
