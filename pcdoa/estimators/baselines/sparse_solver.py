"""Minimises ½‖Σ_g (a_g ⊗ I_K) Q_g − Y‖² + λ Σ_g ‖Q_g‖_nuclear over K × T blocks; K = 1 is group sparsity.

The grid is so coherent that first-order steps stall, but the solution has few atoms w_i = a_g ⊗ f_i.
For given atoms the best blocks are closed-form, and leave (λ/2)·[tr(Yᴴ(λI + WWᴴ)⁻¹Y) + Σ‖f_i‖²].
Each round adds atoms where the dual constraint is broken, takes a Newton step in the weights ‖f_i‖²
(a convex problem), and for K > 1 another in the directions of the f_i. It stops on the duality gap.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, solve_triangular
from scipy.optimize import nnls

from pcdoa.model.checks import Array

_MAX_ROUNDS = 300
_NEW_ATOMS = 4


@dataclass(frozen=True)
class Solution:
    """The grid indices of the non-zero blocks, those blocks (n, K, T), and the gap over the objective."""

    support: Array
    blocks: Array
    objective: float
    relative_gap: float


@dataclass(frozen=True)
class _Atoms:
    """Atoms with unit ``directions`` (n, K) and ``weights``, and Z = (λI + WWᴴ)⁻¹Y with its cost."""

    index: Array
    directions: Array
    weights: Array
    unit: Array
    core: Array  # (λI + WWᴴ)⁻¹ = (I − unit·core·unitᴴ)/λ
    Z: Array
    cost: float


class _Problem:
    def __init__(self, A: Array, Y: Array, penalty: float):
        self.A, self.penalty = A, penalty
        self.M, self.K, self.T = Y.shape
        self.Y = Y.reshape(-1, self.T)

    def atoms(self, index: Array, directions: Array, weights: Array) -> _Atoms:
        unit = (self.A[:, None, index] * directions.T).reshape(len(self.Y), -1)
        root = np.sqrt(weights)
        W = unit * root
        core = root[:, None] * np.linalg.inv(W.conj().T @ W + self.penalty * np.eye(len(root))) * root
        Z = (self.Y - unit @ (core @ (unit.conj().T @ self.Y))) / self.penalty
        # Equal to tr(YᴴZ), but stationary in Z, so rounding in the inverse hardly reaches it.
        cost = 2 * np.vdot(self.Y, Z).real - self.penalty * _energy(Z) - _energy(W.conj().T @ Z)
        return _Atoms(index, directions, weights, unit, core, Z, cost + weights.sum())

    def inverse_between(self, atoms: _Atoms, left: Array, right: Array) -> Array:
        """leftᴴ (λI + WWᴴ)⁻¹ right."""
        return left.conj().T @ (right - atoms.unit @ (atoms.core @ (atoms.unit.conj().T @ right))) / self.penalty


def solve(A: Array, Y: Array, penalty: float, tolerance: float = 1e-6) -> Solution:
    """Solve for a dictionary A (M, G) and data Y (M, K, T), until the relative gap is under ``tolerance``."""
    problem = _Problem(A, Y, penalty)
    adjoint = np.ascontiguousarray(A.conj().T)
    atoms = problem.atoms(np.zeros(0, int), np.zeros((0, problem.K), complex), np.zeros(0))
    damping = 1e-3
    for rounds_left in range(_MAX_ROUNDS, -1, -1):
        dual = (adjoint @ atoms.Z.reshape(problem.M, -1)).reshape(-1, problem.K, problem.T)
        gram = (dual.view(float) ** 2).sum(axis=-1) if problem.K == 1 else dual @ dual.conj().mT
        level = gram[:, 0] if problem.K == 1 else np.linalg.eigvalsh(gram)[:, -1]
        # Z, shrunk until no block's spectral norm is over 1, is feasible for the dual.
        shrink = 1 / np.sqrt(max(level.max(), 1))
        bound = 2 * shrink * np.vdot(problem.Y, atoms.Z).real - penalty * shrink**2 * _energy(atoms.Z)
        gap = (atoms.cost - bound) / max(atoms.cost, 1e-300)
        if gap < tolerance or not rounds_left:
            break
        atoms = _step_weights(problem, atoms, *_entrants(atoms, level, gram))
        if problem.K > 1:
            atoms, damping = _step_directions(problem, _merged(problem, atoms), damping)

    rows = atoms.weights[:, None] * (atoms.unit.conj().T @ atoms.Z)
    support, block_of = np.unique(atoms.index, return_inverse=True)
    blocks = np.zeros((len(support), problem.K, problem.T), complex)
    np.add.at(blocks, block_of, atoms.directions[:, :, None] * rows[:, None, :])
    return Solution(support, blocks, penalty / 2 * atoms.cost, gap)


def _energy(Z: Array) -> float:
    return float(np.vdot(Z, Z).real)


def _entrants(atoms: _Atoms, level: Array, gram: Array) -> tuple[Array, Array]:
    """Grid points and directions at the worst peaks of the dual constraint."""
    rising = np.concatenate([[True], level[1:] > level[:-1], [False]])
    peaks = np.flatnonzero(rising[:-1] & ~rising[1:] & (level > 1))
    peaks = peaks[np.argsort(-level[peaks])[:_NEW_ATOMS]]
    if gram.ndim == 2:
        peaks = peaks[(peaks[:, None] != atoms.index).all(axis=1)]
        return peaks, np.ones((len(peaks), 1))
    return peaks, np.linalg.eigh(gram[peaks])[1][..., -1]


def _step_weights(problem: _Problem, atoms: _Atoms, index: Array, directions: Array) -> _Atoms:
    weights = np.concatenate([atoms.weights, np.zeros(len(index))])
    index, directions = np.concatenate([atoms.index, index]), np.concatenate([atoms.directions, directions])
    unit = (problem.A[:, None, index] * directions.T).reshape(len(problem.Y), -1)
    match = unit.conj().T @ atoms.Z
    overlap = match.conj() @ match.T
    level = np.maximum(overlap.diagonal().real, 1e-12)
    # This scaling makes the step exact for a lone atom, and tends to plain Newton at the optimum.
    scale = np.sqrt((np.sqrt(level) + 1) / level)
    hessian = scale[:, None] * (problem.inverse_between(atoms, unit, unit) * overlap).real * scale
    hessian.flat[:: len(index) + 1] *= 1 + 1e-10
    try:
        lower = np.linalg.cholesky(hessian)
    except LinAlgError:
        lower = np.diag(np.sqrt(np.abs(hessian).sum(axis=1) + 1e-300))
    target = lower.T @ weights + solve_triangular(lower, level - 1, lower=True, check_finite=False)
    step = nnls(lower.T, target, maxiter=30 * len(index))[0] - weights
    for _ in range(30):
        kept = weights + step > 0
        trial = problem.atoms(index[kept], directions[kept], (weights + step)[kept])
        if trial.cost <= atoms.cost * (1 + 1e-14):
            return trial
        step /= 2
    return atoms


def _merged(problem: _Problem, atoms: _Atoms) -> _Atoms:
    """Make the atoms of each grid point orthogonal, and drop those that vanish."""
    index, directions, weights = [], [], []
    for g in np.unique(atoms.index):
        here = atoms.index == g
        _, values, rows = np.linalg.svd(atoms.directions[here] * np.sqrt(atoms.weights[here, None]), False)
        kept = values > 1e-6 * values[0]
        index += [g] * kept.sum()
        directions += list(rows[kept])
        weights += list(values[kept] ** 2)
    return problem.atoms(np.array(index, int), np.reshape(directions, (-1, problem.K)), np.array(weights))


def _step_directions(problem: _Problem, atoms: _Atoms, damping: float) -> tuple[_Atoms, float]:
    """One damped Newton step in the factors f_i, on the exact Hessian."""
    n, K = atoms.directions.shape
    factors, W = atoms.directions * np.sqrt(atoms.weights[:, None]), atoms.unit * np.sqrt(atoms.weights)
    V = np.kron(problem.A[:, atoms.index], np.eye(K))
    VZ, U = V.conj().T @ atoms.Z, W.conj().T @ atoms.Z
    atom = np.repeat(np.arange(n), K)
    pairs = np.ix_(atom, atom)
    pull = (VZ @ U.conj().T)[:, atom]
    gradient = factors.ravel() - pull.diagonal()
    hermitian = (
        problem.inverse_between(atoms, V, V) * (U @ U.conj().T).T[pairs]
        + (VZ @ VZ.conj().T) * (problem.inverse_between(atoms, W, W).T - np.eye(n))[pairs]
        + np.eye(n * K)
    )
    symmetric = problem.inverse_between(atoms, V, W)[:, atom] * pull.T
    symmetric = symmetric + symmetric.T
    plus, minus = hermitian + symmetric, hermitian - symmetric
    hessian = np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])
    for _ in range(20):
        try:
            factor = cho_factor(hessian + damping * np.eye(len(hessian)), check_finite=False)
        except LinAlgError:
            damping *= 8
            continue
        step = cho_solve(factor, -np.concatenate([gradient.real, gradient.imag]), check_finite=False)
        moved = factors + (step[: n * K] + 1j * step[n * K :]).reshape(n, K)
        size = np.linalg.norm(moved, axis=1)
        trial = problem.atoms(atoms.index, moved / size[:, None], size**2)
        if trial.cost <= atoms.cost * (1 + 1e-14):
            return trial, max(damping / 8, 1e-9)
        damping *= 8
    return atoms, 1e-3
