"""Blind maximum likelihood: minimise ‖X − B(u)·diag(a)·P‖² over u, moduli a, and phases P of modulus 1.

The difficulty is local minima. The order is raised one source at a time from several starts, and each
subarray's phases are chosen afresh between descents.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pcdoa.estimators import ml_starts, trust
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.descent import (
    NOISE_FLOOR,
    Candidates,
    Linearised,
    best,
    descend,
    joined,
    linearise,
    spread,
)
from pcdoa.estimators.spectra import source_profiles
from pcdoa.model.checks import Array
from pcdoa.model.geometry import phasor, steering
from pcdoa.theory.bounds import bound_u
from pcdoa.theory.orthogonality import coherence

# Rounds of (steps, candidates kept, their margin in log-likelihood), for up to two sources and for more.
_PAIR_ROUNDS = ((3, 3, np.inf), (6, 2, 20), (25, 2, 8), (25, 2, 8))
_CROWD_ROUNDS = ((6, 12, np.inf), (6, 8, np.inf), (10, 4, 100), (20, 3, 30), (60, 3, 10))
_RESTARTS, _RESTART_POINTS = 3, 8
HIGH_COHERENCE = 0.8
_FALSE_SOURCE = 1e-6  # strict, as noise has many directions to try and measured noise is never quite white
_HOPELESS = 30.0  # model error this many times the noise: no Gaussian error bar describes it
_HOPELESS_SHARE = 0.02  # ... provided that the residual is also this share of the data's power


@dataclass(frozen=True)
class Solution:
    """Directions and error bars (B, L), source values at the subarrays' centres (B, L, K), and flags (B,)."""

    u: Array
    S: Array
    std: Array
    flags: dict[str, Array]


def ml(problem: Problem) -> Fit:
    return as_fit(problem, blind_fit(centred(problem))[0])


def centred(problem: Problem) -> Problem:
    """The functions here take sensor positions about the subarray's centre."""
    return replace(problem, eta=problem.eta - problem.eta.mean())


def freedom(problem: Problem, L: int) -> float:
    """Complex degrees of freedom that a fit of L sources leaves."""
    _, M, K = problem.X.shape
    return M * K - L - L * K / 2


def order_penalty(problem: Problem, L: int) -> float:
    """The gain that source L must bring. Noise, given any amplitude in each subarray, seldom brings it."""
    _, M, K = problem.X.shape
    return trust.chance_gain(M * K, freedom(problem, L - 1) - K, K, _FALSE_SOURCE)


def blind_fit(problem: Problem) -> tuple[Solution, Array]:
    """The best solution, and its cost: M̄K·log of the mean squared residual."""
    L = problem.n_sources
    *fewer, found = growing_fits(problem, trust.Eigenvalues.of(problem.X))
    top = best(found)
    u, moduli, phases = top.shared[:, :L], top.shared[:, L:], phasor(top.own.mT)
    noise, flags = judge(problem, u, top.cost)
    std = bound_u(u, moduli[:, None] + 0j, phases, problem.eta, noise, "phase")
    std, flags["runner_up"] = trust.rivals(found, L, std)
    flags["unsupported"] = (best(fewer[-1]).cost if fewer else 0) - top.cost < order_penalty(problem, L)
    flags["coherent"] = coherence(phases) > HIGH_COHERENCE
    return Solution(u, moduli[..., None] * phases, std, flags), top.cost


def judge(problem: Problem, u: Array, cost: Array) -> tuple[Array, dict[str, Array]]:
    """The noise power for error bars, raised to the model's error where the fit is poor, and the flags."""
    (_, M, K), L, eigen = problem.X.shape, problem.n_sources, trust.Eigenvalues.of(problem.X)
    energy, left = M * K * np.exp(cost / (M * K)), freedom(problem, L)
    noise = energy / max(left, 0.5)
    free = trust.free_energy(problem.X, problem.eta, u) + M * K * NOISE_FLOOR
    error = np.maximum(trust.misfit(eigen, L, energy, left), trust.excess(energy, left, free, (M - L) * K - L / 2))
    floor = eigen.noise(L + 1) if eigen.freedom(L + 1) else np.minimum(noise, free / ((M - L) * K))
    hopeless = (error > _HOPELESS * floor) & (energy > _HOPELESS_SHARE * M * K)
    return np.maximum(noise, error), {
        "poor_fit": error > 0,
        "widened": (error > 0) & ~hopeless,
        "withheld": hopeless,
    }


def as_fit(problem: Problem, solution: Solution, xi: Array | None = None) -> Fit:
    """Refer the source values back to the caller's sensor positions. ``xi`` is as in ``source_profiles``."""
    u, S = solution.u, solution.S
    phases = phasor(np.angle(S)) * steering(np.array([-problem.eta.mean()]), u).mT
    amplitudes = np.abs(S[..., 0]) + 0j
    std = np.where(solution.flags["withheld"][:, None], np.nan, solution.std)
    spectrum = partial(source_profiles, problem.X, problem.eta, u, amplitudes, phases, xi=xi)
    return Fit(u, amplitudes, phases, std, solution.flags, spectrum)


def growing_fits(problem: Problem, eigen: trust.Eigenvalues) -> Iterator[Candidates]:
    """The best few fits of 1, 2, ... ``n_sources`` sources."""
    B, _, K = problem.X.shape
    u, S = np.zeros((B, 0)), np.zeros((B, K, 0), complex)
    for L in range(1, problem.n_sources + 1):
        order = replace(problem, n_sources=L)
        starts = [ml_starts.by_adding(order, u, S)]
        if L > 1:
            starts += [ml_starts.by_splitting(order, u, S)]
            starts += [ml_starts.from_separation(order), ml_starts.from_subspace(order)]
        found = _fit(order, *(np.concatenate(parts, axis=1) for parts in zip(*starts, strict=True)))
        if L > 2:
            found = _restarted(order, found, eigen.noise(L))
        yield found
        top = best(found)
        u, S = top.shared[:, :L], top.shared[:, None, L:] * phasor(top.own)


def _restarted(problem: Problem, found: Candidates, noise: Array) -> Candidates:
    """Try again from scattered starts wherever the fit leaves clearly more than the noise."""
    L, samples = problem.n_sources, problem.X[0].size
    for attempt in range(_RESTARTS):
        top = best(found)
        rows = np.flatnonzero(samples * np.exp(top.cost / samples) > 1.4 * noise * freedom(problem, L))
        if not len(rows):
            break
        part, (u, moduli) = problem.take(rows), np.split(top.shared[rows], 2, axis=1)
        more = _fit(part, *ml_starts.by_scattering(part, u, moduli, _RESTART_POINTS, attempt))
        found = best(joined(found, more._replace(trial=rows[more.trial])), 3, 10)
    return found


def _model(problem: Problem, trial: Array, shared: Array, angles: Array) -> Linearised:
    L = problem.n_sources
    noise, hessian, slope = linearise(problem.X[trial], problem.eta, shared[:, :L], shared[:, L:], angles)
    return Linearised(problem.X[0].size * np.log(noise), hessian, slope)


def _fit(problem: Problem, u: Array, S: Array) -> Candidates:
    L, model = problem.n_sources, partial(_model, problem)
    found = spread(np.concatenate([u, np.abs(S).mean(axis=2)], axis=-1), np.angle(S))
    if L == 1:
        return descend(model, found, L, problem.field, 20)
    for steps, count, margin in _PAIR_ROUNDS if L == 2 else _CROWD_ROUNDS:
        u, moduli = found.shared[:, :L], found.shared[:, L:]
        angles = ml_starts.repick_angles(problem.X[found.trial], problem.eta, u, moduli, found.own)
        found = best(descend(model, found._replace(own=angles), L, problem.field, steps), count, margin)
    return found
