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


def source_profiles(X: Array, eta: Array, u: Array, amplitudes: Array, phases: Array, at: Array) -> Array:
    """σ²/(σ² + ΔC) for each source (B, L, G), where ΔC is the rise in squared error as it moves to ``at``.

    The phases and the other sources stay as fitted, so a peak's width is no error bar.
    """
    _, M, K = X.shape
    rest = residual(X, eta, u, amplitudes, phases)
    eigen, L = Eigenvalues.of(X), u.shape[1]
    noise = (eigen.noise(L) if eigen.freedom(L) else (np.abs(rest) ** 2).mean(axis=(1, 2)))[:, None, None] + 1e-12
    alone = rest @ phases.conj().mT + K * steering(eta, u) * amplitudes[:, None, :]
    explained = np.abs(alone.mT @ steering(eta, -at)) ** 2 / (M * K)
    return noise / (noise + explained.max(axis=-1, keepdims=True) - explained)
