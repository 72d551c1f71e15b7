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

_MAX_COBRAS_SUBARRAYS = 64  # with several snapshots, as a Newton step costs their cube
_LOOSE_GAP = 1e-4  # a relative duality gap, a hundred times the solver's aim, from which it has not converged
_LEAST_NOISE = 1e-4  # of the data's modulus: σ for data without noise, where the penalty must not vanish
_GUESSED_NOISE = 0.1  # the same where the data cannot show it: −20 dB
_GRID_POINTS = 1200  # in a unit of u, as far as the next allows
_PER_BEAM = (8, 128)  # the fewest and the most points in a subarray's beam


def group_sparse(problem: Problem) -> Fit:
    """Minimise ½‖AQ − X‖² + μ Σ_g ‖row g of Q‖, with μ just above the level of ‖a_gᴴ·noise‖."""
    _, T, M, K = problem.X.shape
    columns = compress(as_columns(problem.X, problem.geometry)[:, 0])
    weight = np.sqrt(M) * (np.sqrt(K * T) + 2)
    return _fit(problem, columns[:, :, None], weight)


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
    snapshots = compress(problem.X.reshape(B, T, M * K).mT)
    return _fit(problem, snapshots.reshape(B, M, K, -1), weight)


def _noise_std(X: Array, L: int) -> Array:
    """σ (B,), from what a model of rank L leaves of columns X (B, M̄, N), or a guess where it leaves nothing."""
    eigen = Eigenvalues.of(X)
    if not eigen.dof(L):
        return np.full(len(X), _GUESSED_NOISE)
    return np.maximum(np.sqrt(eigen.noise(L)), _LEAST_NOISE)


def _fit(problem: Problem, Y: Array, weight: float) -> Fit:
    """Solve each trial's data Y (B, M̄, K or 1, N) on a grid, with a penalty of σ times the ``weight``."""
    geometry = problem.geometry
    L = problem.n_sources
    columns = as_columns(problem.X, geometry)
    grid = problem.grid(per_beam=int(np.clip(_GRID_POINTS / geometry.length, *_PER_BEAM)))
    dictionary = geometry.response(grid)
    sizes = np.zeros((len(Y), len(grid)))
    gaps = np.zeros(len(Y))
    for trial, sigma in enumerate(_noise_std(columns[:, 0], L)):
        solution = solve(dictionary, Y[trial], sigma * weight)
        sizes[trial, solution.support] = np.linalg.norm(solution.blocks, axis=(1, 2))
        gaps[trial] = solution.relative_gap

    u = _peaks(sizes, grid, L, between_points=problem.grid_u is None)
    flags = subspace_flags(columns, geometry, u)
    if Y.shape[2] > 1:  # blocks see a source in the whole array's covariance
        flags |= snapshot_flags(problem.X, L)
    flags["unconverged"] = gaps > _LOOSE_GAP
    return Fit(u, flags=flags, spectrum=lambda _: sizes[:, None] ** 2, spectrum_u=grid)


def _peaks(sizes: Array, grid: Array, L: int, between_points: bool) -> Array:
    """u (B, L) at the largest peaks of the blocks' ``sizes`` (B, G), or NaN where there are too few.

    A source between two grid points is shared by them, so both rank it, and place it if it may be ``between_points``.
    """

    def with_neighbours(values: Array) -> Array:
        padded = np.pad(values, [(0, 0), (1, 1)])
        return padded[:, :-2] + values + padded[:, 2:]

    padded = np.pad(sizes, [(0, 0), (1, 1)])
    is_peak = (sizes > padded[:, :-2]) & (sizes >= padded[:, 2:])
    mass = with_neighbours(sizes)
    largest, found = peak_indices(np.where(is_peak, mass, -np.inf), L)
    centres = with_neighbours(sizes * grid) / np.where(mass > 0, mass, 1)
    u = np.take_along_axis(centres, largest, 1) if between_points else grid[largest]
    return np.where(found, u, np.nan)
