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

from pcdoa.estimators.common.running import between_rounds
from pcdoa.model.checks import Array

_MAX_ROUNDS = 300  # to bound the work where rounding keeps the gap from closing
_NEW_ATOMS = 4  # in a round: more would mostly be dropped again
_ROUNDING = 1e-14  # of the cost: a step that loses less has lost nothing
_VANISHED = 1e-6  # of the largest singular value at a grid point, under which an atom is dropped
# The step in the weights.
_RIDGE = 1e-10  # of the Hessian's diagonal, as neighbouring atoms are nearly the same
_HALVINGS = 30  # of a step that fails, before it is given up
# The step in the directions.
_FIRST_DAMPING = 1e-3  # also after a step that was given up
_LEAST_DAMPING = 1e-9  # each atom's phase is free, so the Hessian alone is singular
_DAMPING_FACTOR = 8  # up after a failure, and down after a success
_ATTEMPTS = 20  # at a step, before it is given up


@dataclass(frozen=True)
class Solution:
    """The grid indices of the non-zero blocks, those blocks (n, K, T), and the gap over the objective."""

    support: Array
    blocks: Array
    objective: float
    relative_gap: float


@dataclass(frozen=True)
class _Atoms:
    """A point of the search: n atoms w_i = a_g ⊗ f_i, which are the columns of W, and what follows from them.

    Attributes
    ----------
    index : (n,)
        Each one's grid point g.
    directions : (n, K)
        f_i, at unit norm.
    weights : (n,)
        ‖f_i‖².
    unit : (M·K, n)
        The atoms at a weight of 1.
    core : (n, n)
        Such that (λI + WWᴴ)⁻¹ = (I − unit·core·unitᴴ)/λ.
    Z : (M·K, T)
        (λI + WWᴴ)⁻¹Y, which is the residual over λ.
    cost
        The objective over λ/2.
    """

    index: Array
    directions: Array
    weights: Array
    unit: Array
    core: Array
    Z: Array
    cost: float


class _Problem:
    """The dictionary A (M, G), the data Y with a row for each of M·K channels, and the ``penalty`` λ."""

    def __init__(self, A: Array, Y: Array, penalty: float):
        self.A = A
        self.penalty = penalty
        self.M, self.K, self.T = Y.shape
        self.Y = Y.reshape(-1, self.T)

    def unit_atoms(self, index: Array, directions: Array) -> Array:
        """(M·K, n): a_g ⊗ f, for grid points (n,) and ``directions`` (n, K)."""
        return (self.A[:, None, index] * directions.T).reshape(len(self.Y), -1)

    def atoms(self, index: Array, directions: Array, weights: Array) -> _Atoms:
        """With the best blocks for them."""
        unit = self.unit_atoms(index, directions)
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
    damping = _FIRST_DAMPING
    for rounds_left in range(_MAX_ROUNDS, -1, -1):
        between_rounds.get()()
        dual = (adjoint @ atoms.Z.reshape(problem.M, -1)).reshape(-1, problem.K, problem.T)
        # Each grid point's level is the squared spectral norm of its block of the dual, which must be 1 at most.
        if problem.K == 1:
            gram = (dual.view(float) ** 2).sum(axis=-1)
            level = gram[:, 0]
        else:
            gram = dual @ dual.conj().mT
            level = np.linalg.eigvalsh(gram)[:, -1]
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
    if gram.ndim == 2:  # with K = 1, a grid point has one atom at most
        peaks = peaks[(peaks[:, None] != atoms.index).all(axis=1)]
        return peaks, np.ones((len(peaks), 1))
    _, vectors = np.linalg.eigh(gram[peaks])
    return peaks, vectors[..., -1]


def _step_weights(problem: _Problem, atoms: _Atoms, index: Array, directions: Array) -> _Atoms:
    """One Newton step in the weights, which stay at zero or more, with new atoms at ``index`` and ``directions``."""
    weights = np.concatenate([atoms.weights, np.zeros(len(index))])
    index = np.concatenate([atoms.index, index])
    directions = np.concatenate([atoms.directions, directions])
    unit = problem.unit_atoms(index, directions)
    match = unit.conj().T @ atoms.Z
    overlap = match.conj() @ match.T
    level = np.maximum(overlap.diagonal().real, 1e-12)
    # This scaling makes the step exact for a lone atom, and tends to plain Newton at the optimum.
    scale = np.sqrt((np.sqrt(level) + 1) / level)
    hessian = scale[:, None] * (problem.inverse_between(atoms, unit, unit) * overlap).real * scale
    hessian.flat[:: len(index) + 1] *= 1 + _RIDGE
    try:
        lower = np.linalg.cholesky(hessian)
    except LinAlgError:
        lower = np.diag(np.sqrt(np.abs(hessian).sum(axis=1) + 1e-300))
    target = lower.T @ weights + solve_triangular(lower, level - 1, lower=True, check_finite=False)
    aim, _ = nnls(lower.T, target, maxiter=30 * len(index))
    step = aim - weights
    for _ in range(_HALVINGS):
        kept = weights + step > 0
        trial = problem.atoms(index[kept], directions[kept], (weights + step)[kept])
        if trial.cost <= atoms.cost * (1 + _ROUNDING):
            return trial
        step /= 2
    return atoms


def _merged(problem: _Problem, atoms: _Atoms) -> _Atoms:
    """Make the atoms of each grid point orthogonal, and drop those that vanish."""
    index: list[int] = []
    directions: list[Array] = []
    weights: list[float] = []
    for g in np.unique(atoms.index):
        here = atoms.index == g
        factors = atoms.directions[here] * np.sqrt(atoms.weights[here, None])
        _, values, rows = np.linalg.svd(factors, full_matrices=False)
        kept = values > _VANISHED * values[0]
        index += [g] * kept.sum()
        directions += list(rows[kept])
        weights += list(values[kept] ** 2)
    return problem.atoms(np.array(index, int), np.reshape(directions, (-1, problem.K)), np.array(weights))


def _step_directions(problem: _Problem, atoms: _Atoms, damping: float) -> tuple[_Atoms, float]:
    """One damped Newton step in the factors f_i, and the damping for the next."""
    n, K = atoms.directions.shape
    factors = atoms.directions * np.sqrt(atoms.weights[:, None])
    gradient, hessian = _derivatives(problem, atoms, factors)
    for _ in range(_ATTEMPTS):
        try:
            cholesky = cho_factor(hessian + damping * np.eye(len(hessian)), check_finite=False)
        except LinAlgError:
            damping *= _DAMPING_FACTOR
            continue
        step = cho_solve(cholesky, -gradient, check_finite=False)
        moved = factors + (step[: n * K] + 1j * step[n * K :]).reshape(n, K)
        size = np.linalg.norm(moved, axis=1)
        trial = problem.atoms(atoms.index, moved / size[:, None], size**2)
        if trial.cost <= atoms.cost * (1 + _ROUNDING):
            return trial, max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
        damping *= _DAMPING_FACTOR
    return atoms, _FIRST_DAMPING


def _derivatives(problem: _Problem, atoms: _Atoms, factors: Array) -> tuple[Array, Array]:
    """Half the cost's gradient (2nK,) and exact Hessian, in the ``factors``' real and then imaginary parts."""
    n, K = factors.shape
    W = atoms.unit * np.sqrt(atoms.weights)
    V = np.kron(problem.A[:, atoms.index], np.eye(K))  # the atoms' derivatives by each entry of their factors
    VZ = V.conj().T @ atoms.Z
    WZ = W.conj().T @ atoms.Z
    atom_of = np.repeat(np.arange(n), K)
    pairs = np.ix_(atom_of, atom_of)
    cross = (VZ @ WZ.conj().T)[:, atom_of]
    gradient = factors.ravel() - cross.diagonal()

    # A complex Hessian has a Hermitian part and a symmetric one.
    hermitian = (
        problem.inverse_between(atoms, V, V) * (WZ @ WZ.conj().T).T[pairs]
        + (VZ @ VZ.conj().T) * (problem.inverse_between(atoms, W, W).T - np.eye(n))[pairs]
        + np.eye(n * K)
    )
    symmetric = problem.inverse_between(atoms, V, W)[:, atom_of] * cross.T
    symmetric = symmetric + symmetric.T
    plus = hermitian + symmetric
    minus = hermitian - symmetric
    hessian = np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])
    return np.concatenate([gradient.real, gradient.imag]), hessian
