"""Small batched operations that the estimators share."""

from dataclasses import replace

import numpy as np

from pcdoa.estimators.contract import Fit, Problem
from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry


def as_columns(X: Array) -> Array:
    """Snapshots (B, T, M̄, K) side by side, as (B, M̄, T·K)."""
    return X.swapaxes(1, 2).reshape(len(X), X.shape[2], -1)


def compress(X: Array) -> Array:
    """At most as many columns as rows, with the same X Xᴴ."""
    return X if X.shape[-1] <= X.shape[-2] else np.asarray(np.linalg.qr(X.mT, mode="r")).mT


def summed_power(X: Array, geometry: Geometry, u: Array) -> Array:
    """Σ_k |b(u)ᴴ x_k|² for columns X (B, M̄, N), at u (G,) or (B, G)."""
    return (np.abs(X.mT @ geometry.response(u).conj()) ** 2).sum(axis=1)


def deviations(covariance: Array) -> Array:
    """The standard deviations (N, n) in covariances (N, n, n). Rounding may leave a variance just under zero."""
    return np.sqrt(np.abs(np.einsum("nii->ni", covariance)))


def solve_ridged(A: Array, B: Array) -> Array:
    """A⁻¹B with a ridge at rounding level, so that two coinciding sources do not stop the batch."""
    ridge = 1e-13 * np.abs(np.einsum("...ii->...", A)) + 1e-200
    return np.linalg.solve(A + ridge[..., None, None] * np.eye(A.shape[-1]), B)


def free_values(X: Array, geometry: Geometry, u: Array, present: Array | None = None) -> Array:
    """The least-squares source values (..., K, L) at directions u, with no constraint on their moduli."""
    b = geometry.response(u) if present is None else geometry.response(u) * present[..., None, :]
    return solve_ridged(b.conj().mT @ b, b.conj().mT @ X).mT


def residual(X: Array, geometry: Geometry, u: Array, amplitudes: Array, phases: Array) -> Array:
    """X − B(u)·diag(amplitudes)·phases, for a batch."""
    return X - geometry.response(u) @ (amplitudes[..., None] * phases)


def with_residual(fit: Fit, problem: Problem) -> Fit:
    """The fit with what its plane waves leave of the first snapshot, where it has any."""
    if fit.amplitudes is None or fit.phases is None or fit.residual is not None:
        return fit
    known = (np.nan_to_num(part) for part in (fit.u, fit.amplitudes, fit.phases))
    return replace(fit, residual=residual(problem.X[:, 0], problem.geometry, *known))
