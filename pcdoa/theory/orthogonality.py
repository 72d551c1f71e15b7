"""How near to orthogonal the sources' rows are, across subarrays (the paper's sections III to V)."""

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.directions import scan_steering

__all__ = [
    "array_correlation",
    "coherence",
    "covariance",
    "expected_correlation",
    "jade_cost",
    "pseudo_covariance",
    "row_correlation",
    "sampled_correlation",
]


def covariance(S: Array) -> Array:
    """R = S Sᴴ / K for rows S (..., L, K). Of recovered phases it is the paper's R̂."""
    return S @ S.conj().mT / S.shape[-1]


def pseudo_covariance(S: Array) -> Array:
    """R̃ = S Sᵀ / K."""
    return S @ S.mT / S.shape[-1]


def coherence(S: Array) -> Array:
    """μ: the largest normalised |R_ij| with i ≠ j. Orthogonal rows, or a single one, give 0."""
    R = np.abs(covariance(S))
    size = np.sqrt(np.maximum(np.diagonal(R, axis1=-2, axis2=-1), np.finfo(float).tiny ** 0.5))
    return (R / size[..., None] / size[..., None, :] * (1 - np.eye(R.shape[-1]))).max(axis=(-2, -1))


def cumulants(S: Array) -> Array:
    """Cum(s_a, s_b*, s_c, s_d*) of rows S (..., L, K), indexed [..., a, b, c, d]. No mean is removed."""
    *batch, L, K = S.shape
    products = (S[..., :, None, :] * S.conj()[..., None, :, :]).reshape(*batch, L * L, K)
    R, C = covariance(S), pseudo_covariance(S)
    return (
        pseudo_covariance(products).reshape(*batch, L, L, L, L)
        - np.einsum("...ab,...cd->...abcd", R, R)
        - np.einsum("...ac,...bd->...abcd", C, C.conj())
        - np.einsum("...ad,...cb->...abcd", R, R)
    )


def jade_cost(S: Array) -> Array:
    """Σ_rpq |Cum(s_r, s_r*, s_p, s_q*)|², which JADE maximises over rotations of whitened rows."""
    return (np.abs(np.einsum("...rrpq->...rpq", cumulants(S))) ** 2).sum(axis=(-3, -2, -1))


def row_correlation(positions: Array, du: Array) -> Array:
    """The mean of exp(j2π·position·du) over positions (..., N), for each du = sin θ_i − sin θ_j.

    Over subarray positions this is R_ij of unit sources.
    """
    return scan_steering(np.asarray(positions), np.atleast_1d(du)).mean(axis=-2)


def array_correlation(eta: Array, xi: Array, du: Array) -> Array:
    """G_ij of the whole array: one subarray's factor times R_ij."""
    return row_correlation(eta, du) * row_correlation(xi, du)


def expected_correlation(K: int, D: float, du: Array, eta: Array | None = None) -> tuple[Array, Array]:
    """|E R_ij| and E|R_ij|² for ξ_k ~ U[0, D] (proposition 1), or with ``eta`` those of G_ij (proposition 2)."""
    sinc = np.abs(np.sinc(D * np.asarray(du)))
    factor = 1.0 if eta is None else np.abs(row_correlation(eta, du))
    return factor * sinc, factor**2 * (1 / K + (1 - 1 / K) * sinc**2)


def sampled_correlation(
    K: int, D: float, du: Array, eta: Array | None = None, *, layouts: int, seed: int
) -> tuple[Array, Array]:
    """The Monte Carlo counterpart of ``expected_correlation``, over random layouts."""
    xi = D * np.random.default_rng(seed).random((layouts, K))
    values = row_correlation(xi, du) if eta is None else array_correlation(eta, xi, du)
    return np.abs(values.mean(axis=0)), (np.abs(values) ** 2).mean(axis=0)
