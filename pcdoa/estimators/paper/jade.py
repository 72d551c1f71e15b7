"""Complex JADE over a batch (Cardoso and Souloumiac, "Blind beamforming for non-Gaussian signals", 1993)."""

from itertools import combinations

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.theory.orthogonality import covariance, cumulants

_MAX_SWEEPS = 100  # far more than it needs, unless the sources cannot be separated
_SMALL_ROTATION = 1e-9  # the sine of an angle: a sweep with none larger has converged
_LEAST_POWER = 1e-14  # of the largest eigenvalue, so that data of lower rank stays finite


def jade(X: Array, L: int) -> Array:
    """Separate X (B, M̄, K) into L rows (B, L, K), each known up to order and a complex factor."""
    Z = whiten(X, L)
    return Z if L == 1 else joint_diagonaliser(_eigenmatrices(Z)).conj().mT @ Z


def whiten(X: Array, L: int) -> Array:
    """Z (B, L, K) = (Λ − σ²)^(−1/2) Uᴴ X, on the L leading eigenvectors. σ² is the mean of the other eigenvalues."""
    values, vectors = np.linalg.eigh(covariance(X))
    power = values[:, -L:] - values[:, :-L].mean(axis=1, keepdims=True)
    power = np.maximum(power, _LEAST_POWER * values[:, -1:] + 1e-300)
    return vectors[:, :, -L:].conj().mT @ X / np.sqrt(power)[..., None]


def _eigenmatrices(Z: Array) -> Array:
    """(B, L, L, L): the L largest eigenmatrices of the cumulants of rows Z (B, L, K), each times its eigenvalue."""
    B, L, _ = Z.shape
    values, vectors = np.linalg.eigh(cumulants(Z).swapaxes(-1, -2).reshape(B, L * L, L * L))
    # The matrix is indefinite: rows of constant modulus have negative kurtosis.
    keep = np.argsort(-np.abs(values), axis=1)[:, None, :L]
    return np.take_along_axis(vectors * values[:, None, :], keep, -1).mT.reshape(B, L, L, L)


def joint_diagonaliser(matrices: Array) -> Array:
    """The unitary V (B, L, L) that makes each Vᴴ A V of matrices (B, N, L, L) as diagonal as it can."""
    B, _, L, _ = matrices.shape
    A = matrices.astype(complex)
    V = np.tile(np.eye(L, dtype=complex), (B, 1, 1))
    active = np.arange(B)
    for _ in range(1 if L == 2 else _MAX_SWEEPS):  # one rotation is exact for a single pair
        largest = np.zeros(len(active))
        for m, n in combinations(range(L), 2):
            G = _givens(A, m, n)
            A = G.conj().mT[:, None] @ A @ G[:, None]
            V[active] = V[active] @ G
            largest = np.maximum(largest, np.abs(G[:, n, m]))
        turning = largest > _SMALL_ROTATION
        active = active[turning]
        A = A[turning]
        if not len(active):
            break
    return V


def _givens(A: Array, m: int, n: int) -> Array:
    """The rotation (B, L, L) in the plane of axes m and n that best diagonalises the matrices A (B, N, L, L)."""
    difference = A[..., m, m] - A[..., n, n]
    upper = A[..., m, n]
    lower = A[..., n, m]
    O = np.stack([difference, upper + lower, 1j * (lower - upper)], axis=-1)
    _, vectors = np.linalg.eigh((O.conj().mT @ O).real)
    x, y, z = vectors[..., -1].T
    alpha = np.sqrt((1 + np.abs(x)) / 2)
    beta = np.where(x < 0, -1, 1) * (y - 1j * z) / (2 * alpha)
    G = np.tile(np.eye(A.shape[-1], dtype=complex), (len(A), 1, 1))
    G[:, m, m] = alpha
    G[:, n, n] = alpha  # the paper prints a minus here, which would not be unitary
    G[:, n, m] = beta
    G[:, m, n] = -beta.conj()
    return G
