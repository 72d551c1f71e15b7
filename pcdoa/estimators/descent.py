"""Levenberg–Marquardt for models with a few shared unknowns and a few more for each subarray.

The subarrays' own unknowns do not couple, so a Schur complement makes a step cost O(K).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.geometry import phasor, steering


class Candidates(NamedTuple):
    """N points: the trial that each belongs to, its shared (N, G) and own (N, K, O) unknowns, and its cost.

    The shared unknowns begin with the L directions, then the L moduli. The cost is a negative log-posterior.
    """

    trial: Array
    shared: Array
    own: Array
    cost: Array

    def take(self, rows: Array) -> "Candidates":
        return Candidates(*(part[rows] for part in self))


class Linearised(NamedTuple):
    """The cost (N,), and for each subarray the Hessian (N, K, G+O, G+O) and descent direction (N, K, G+O)."""

    cost: Array
    hessian: Array
    slope: Array


Model = Callable[[Array, Array, Array], Linearised]

_SMALL_GAIN = 1e-4  # in log-likelihood: about a hundredth of a standard deviation
NOISE_FLOOR = 1e-13  # of the data's power; keeps noiseless fits finite


def joined(*groups: Candidates) -> Candidates:
    return Candidates(*(np.concatenate(parts) for parts in zip(*groups, strict=True)))


def spread(shared: Array, own: Array) -> Candidates:
    """Unscored candidates from C starts for each trial: shared (B, C, G) and own (B, C, K, O)."""
    B, C = shared.shape[:2]
    return Candidates(
        np.repeat(np.arange(B), C),
        shared.reshape(B * C, -1),
        own.reshape(B * C, *own.shape[2:]),
        np.zeros(B * C),
    )


def best(candidates: Candidates, count: int = 1, margin: float = np.inf) -> Candidates:
    """Each trial's ``count`` cheapest candidates within ``margin`` of its best, by trial and then by cost.

    Candidates of all but equal cost have reached the same minimum, and count once.
    """
    order = np.lexsort((candidates.cost, candidates.trial))
    trial, cost = candidates.trial[order], candidates.cost[order]
    distinct = np.concatenate([[True], (trial[1:] != trial[:-1]) | (cost[1:] - cost[:-1] > 0.01)])
    order, trial, cost = order[distinct], trial[distinct], cost[distinct]
    leader = np.searchsorted(trial, trial)
    return candidates.take(order[(np.arange(len(trial)) - leader < count) & (cost <= cost[leader] + margin)])


def linearise(X: Array, eta: Array, u: Array, moduli: Array, angles: Array) -> tuple[Array, Array, Array]:
    """The fit of X (N, M̄, K) by Σ_l moduli_l · b(u_l) · exp(j·angles_kl).

    Returns the noise power σ̂² (N,), and each subarray's Gauss–Newton Hessian and descent direction
    of ‖residual‖²/σ̂² in (u, moduli, its own angles).
    """
    L = u.shape[1]
    b, unit = steering(eta, u), phasor(angles)
    S = unit * moduli[:, None]
    rest = X - b @ S.mT
    noise = (rest.view(float) ** 2).sum(axis=(1, 2)) / X[0].size + NOISE_FLOOR
    basis = np.concatenate([2j * np.pi * eta[:, None] * b, b, b], axis=-1)
    factor = np.concatenate([S, unit, 1j * S], axis=-1) * np.sqrt(2 / noise)[:, None, None]
    pull = factor.conj() * (rest.mT @ basis.conj()) * np.sqrt(2 / noise)[:, None, None]
    hessian = (factor.conj()[..., None] * (basis.conj().mT @ basis)[:, None] * factor[..., None, :]).real
    # Where two close sources are in phase, this second-order term is all the curvature there is.
    angle = np.arange(2 * L, 3 * L)
    hessian[..., angle, angle] += np.abs(pull[..., 2 * L :].imag)
    return noise, hessian, pull.real


def descend(
    model: Model,
    start: Candidates,
    L: int,
    field: tuple[float, float],
    steps: int,
    first_damping: float = 1e-4,
) -> Candidates:
    """Take up to ``steps`` steps from each candidate, until a step promises next to nothing."""
    shared, own = start.shared.copy(), start.own.copy()
    G = shared.shape[1]
    cost, hessian, slope = model(start.trial, shared, own)
    active, damping = np.arange(len(cost)), np.full(len(cost), first_damping)
    for _ in range(steps):
        move_shared, move_own, promise = _step(hessian, slope, damping, G)
        going = promise > _SMALL_GAIN
        if not going.all():
            active, damping, hessian, slope, move_shared, move_own = (
                part[going] for part in (active, damping, hessian, slope, move_shared, move_own)
            )
            if not len(active):
                break
        new_shared, new_own = shared[active] + move_shared, own[active] + move_own
        new_shared[:, :L] = np.clip(new_shared[:, :L], *field)
        new = model(start.trial[active], new_shared, new_own)
        better = new.cost < cost[active]
        moved = active[better]
        shared[moved], own[moved], cost[moved] = new_shared[better], new_own[better], new.cost[better]
        hessian[better], slope[better] = new.hessian[better], new.slope[better]
        damping = np.where(better, np.maximum(damping / 5, 1e-12), np.maximum(damping * 10, 1e-4))
    return Candidates(start.trial, shared, own, cost)


def _step(hessian: Array, slope: Array, damping: Array, G: int) -> tuple[Array, Array, Array]:
    diagonal = np.einsum("nkii->nki", hessian)
    damped = hessian.copy()
    np.einsum("nkii->nki", damped)[:] += damping[:, None, None] * (diagonal + 1e-6)
    cross = damped[..., G:, :G]
    solved = np.linalg.solve(damped[..., G:, G:], np.concatenate([cross, slope[..., G:, None]], axis=-1))
    N = len(hessian)
    removed = cross.reshape(N, -1, G).mT @ solved.reshape(N, -1, G + 1)
    pull = slope[..., :G].sum(axis=1)
    shared = np.linalg.solve(damped[..., :G, :G].sum(axis=1) - removed[..., :G], (pull - removed[..., G])[..., None])
    own = solved[..., G] - (solved[..., :G] @ shared[:, None])[..., 0]
    return (
        shared[..., 0],
        own,
        ((pull * shared[..., 0]).sum(axis=1) + (slope[..., G:] * own).sum(axis=(1, 2))) / 2,
    )
