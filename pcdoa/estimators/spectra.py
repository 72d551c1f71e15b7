"""Spectra for display: the grid that they are drawn on, and one for methods that fit a model."""

import numpy as np

from pcdoa.estimators.algebra import residual
from pcdoa.estimators.trust import Eigenvalues
from pcdoa.model.checks import Array
from pcdoa.model.geometry import steering, to_u

_OFFSETS = np.geomspace(2e-6, 2e-2, 60)


def display_grid(u: Array) -> Array:
    """Quarter degrees over the whole field, and ever finer steps towards each estimate."""
    near = u[np.isfinite(u), None] + np.concatenate([-_OFFSETS, [0], _OFFSETS])
    return np.unique(np.concatenate([to_u(np.linspace(-90, 90, 721)), near[np.abs(near) < 1]]))


def source_profiles(
    X: Array, eta: Array, u: Array, amplitudes: Array, phases: Array, at: Array, xi: Array | None = None
) -> Array:
    """σ²/(σ² + ΔC) for each source (B, L, G), where ΔC is the rise in squared error as it moves to ``at``.

    Its phases stay as fitted, or turn with the positions ``xi`` (B, K). All else stays, so a peak's width is
    no error bar.
    """
    (_, M, K), L, eigen = X.shape, u.shape[1], Eigenvalues.of(X)
    rest = residual(X, eta, u, amplitudes, phases)
    noise = (eigen.noise(L) if eigen.freedom(L) else (np.abs(rest) ** 2).mean(axis=(1, 2)))[:, None, None] + 1e-12
    # Each source alone, with its phases undone: (B, L, M̄, K).
    alone = rest[:, None] * phases.conj()[:, :, None] + (steering(eta, u) * amplitudes[:, None]).mT[..., None]
    if xi is None:
        match = alone.sum(axis=-1) @ steering(eta, -at)
    else:
        each = (alone * steering(xi, u).mT[:, :, None]).mT @ steering(eta, -at)
        match = np.einsum("blkg,bkg->blg", each, steering(xi, -at))
    explained = np.abs(match) ** 2 / (M * K)
    return noise / (noise + explained.max(axis=-1, keepdims=True) - explained)
