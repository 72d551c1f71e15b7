"""Group sparsity, and COBRAS (Steffens and Pesavento, IEEE Trans. Signal Processing 66(2), 2018).

With one snapshot the two are the same problem, and differ only by their weight. Both take σ from the data.
"""

import numpy as np

from pcdoa.estimators.baselines.sparse_solver import solve
from pcdoa.estimators.common.algebra import as_columns, compress
from pcdoa.estimators.common.misfit import Eigenvalues, snapshot_flags, subspace_flags
from pcdoa.estimators.common.peaks import peak_indices
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.model.checks import Array, InputError

_MAX_COBRAS_SUBARRAYS = 64
_LOOSE_GAP = 1e-4


def group_sparse(problem: Problem) -> Fit:
    """Minimise ½‖AQ − X‖² + μ Σ_g ‖row g of Q‖, with μ just above the level of ‖a_gᴴ·noise‖."""
    _, T, M, K = problem.X.shape
    return _fit(
        problem, compress(as_columns(problem.X, problem.geometry)[:, 0])[:, :, None], np.sqrt(M) * (np.sqrt(K * T) + 2)
    )


def cobras(problem: Problem) -> Fit:
    """Penalise μ√T Σ_g ‖Q_g‖_nuclear over K × T blocks, with μ = σ√M̄ (√(KM̄/T) + 1)."""
    B, T, M, K = problem.X.shape
    weight = np.sqrt(M) * (np.sqrt(K * M) + np.sqrt(T))
    if T == 1:  # a single column's nuclear norm is its 2-norm
        return _fit(problem, compress(problem.X[:, 0])[:, :, None], weight)
    if K > _MAX_COBRAS_SUBARRAYS:
        raise InputError(
            f"COBRAS takes at most {_MAX_COBRAS_SUBARRAYS} subarrays with several snapshots. Use group-sparse."
        )
    return _fit(problem, compress(problem.X.reshape(B, T, M * K).mT).reshape(B, M, K, -1), weight)


def _noise_std(X: Array, L: int) -> Array:
    """σ from what a rank-L model leaves of columns X (B, M̄, N); a guess of −20 dB where it leaves nothing."""
    eigen = Eigenvalues.of(X)
    return np.maximum(np.sqrt(eigen.noise(L)), 1e-4) if eigen.dof(L) else np.full(len(X), 0.1)


def _fit(problem: Problem, Y: Array, weight: float) -> Fit:
    grid = problem.grid(per_beam=int(np.clip(1200 / problem.geometry.length, 8, 128)))
    A = problem.geometry.response(grid)
    sizes, gaps = np.zeros((len(Y), len(grid))), np.zeros(len(Y))
    for b, sigma in enumerate(_noise_std(as_columns(problem.X, problem.geometry)[:, 0], problem.n_sources)):
        solution = solve(A, Y[b], sigma * weight)
        sizes[b, solution.support] = np.linalg.norm(solution.blocks, axis=(1, 2))
        gaps[b] = solution.relative_gap

    # A source between two grid points is shared by them: rank and place it by both.
    def with_neighbours(values: Array) -> Array:
        padded = np.pad(values, [(0, 0), (1, 1)])
        return padded[:, :-2] + values + padded[:, 2:]

    padded = np.pad(sizes, [(0, 0), (1, 1)])
    is_peak = (sizes > padded[:, :-2]) & (sizes >= padded[:, 2:])
    mass = with_neighbours(sizes)
    best, found = peak_indices(np.where(is_peak, mass, -np.inf), problem.n_sources)
    centres = with_neighbours(sizes * grid) / np.where(mass > 0, mass, 1)
    u = np.take_along_axis(centres, best, 1) if problem.grid_u is None else grid[best]
    u = np.where(found, u, np.nan)
    flags = subspace_flags(as_columns(problem.X, problem.geometry), problem.geometry, u)
    if Y.shape[2] > 1:  # blocks see a source in the whole array's covariance
        flags |= snapshot_flags(problem.X, problem.n_sources)
    return Fit(
        u,
        flags=flags | {"unconverged": gaps > _LOOSE_GAP},
        spectrum=lambda _: sizes[:, None] ** 2,
        spectrum_u=grid,
    )
