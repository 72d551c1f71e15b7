"""Small batched operations that the estimators share."""

from dataclasses import replace

import numpy as np

from pcdoa.estimators.contract import Fit, Problem
from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry


def as_columns(X: Array, geometry: Geometry) -> Array:
    """Snapshots (B, T, M̄, K) as groups of columns that share a response: (B, 1, M̄, K·T), or else (B, K, M̄, T)."""
    return X.transpose(0, 2, 3, 1).reshape(len(X), 1, X.shape[2], -1) if geometry.alike else X.transpose(0, 3, 2, 1)


def compress(X: Array) -> Array:
    """At most as many columns as rows, with the same X Xᴴ."""
    return X if X.shape[-1] <= X.shape[-2] else np.asarray(np.linalg.qr(X.mT, mode="r")).mT


def summed_power(X: Array, geometry: Geometry, u: Array, tilt: Array | None = None) -> Array:
    """Σ_k |b_k(u)ᴴ x_k|² for columns X (B, G, M̄, N), at u (P,) or (B, P). Smaller subarrays count as full ones."""
    power = (np.abs(X.mT @ geometry.responses(u, tilt).conj()) ** 2).sum(axis=2)
    return power[:, 0] if geometry.alike else (X.shape[2] / geometry.counts) @ power


def deviations(covariance: Array) -> Array:
    """The standard deviations (N, n) in covariances (N, n, n). Rounding may leave a variance just under zero."""
    return np.sqrt(np.abs(np.einsum("nii->ni", covariance)))


def solve_ridged(A: Array, B: Array) -> Array:
    """A⁻¹B with a ridge at rounding level, so that two coinciding sources do not stop the batch."""
    ridge = 1e-13 * np.abs(np.einsum("...ii->...", A)) + 1e-200
    return np.linalg.solve(A + ridge[..., None, None] * np.eye(A.shape[-1]), B)


def free_values(
    X: Array, geometry: Geometry, u: Array, tilt: Array | None = None, present: Array | None = None
) -> Array:
    """The least-squares source values (B, G·N, L) in columns X (B, G, M̄, N), with no constraint on their moduli."""
    b = geometry.responses(u, tilt) if present is None else geometry.responses(u, tilt) * present[:, None, None]
    return solve_ridged(b.conj().mT @ b, b.conj().mT @ X).mT.reshape(len(X), X.shape[1] * X.shape[3], u.shape[1])


def residual(X: Array, geometry: Geometry, u: Array, tilt: Array | None, amplitudes: Array, phases: Array) -> Array:
    """X − Σ_l b(u_l)·amplitudes_l·phases_l, for a batch."""
    b, values = geometry.responses(u, tilt), amplitudes[..., None] * phases
    return X - (b[:, 0] @ values if geometry.alike else np.einsum("bkml,blk->bmk", b, values))


def directions_of(fit: Fit, geometry: Geometry) -> tuple[Array, Array | None]:
    """In the geometry's chart, with zero for a source that was not found."""
    return np.nan_to_num(fit.u), None if fit.tilt is None else geometry.chart.coordinate(np.nan_to_num(fit.tilt))


def with_residual(fit: Fit, problem: Problem) -> Fit:
    """The fit with what its plane waves leave of the first snapshot, where it has any."""
    if fit.amplitudes is None or fit.phases is None or fit.residual is not None:
        return fit
    known = *directions_of(fit, problem.geometry), np.nan_to_num(fit.amplitudes), np.nan_to_num(fit.phases)
    return replace(fit, residual=residual(problem.X[:, 0], problem.geometry, *known))
