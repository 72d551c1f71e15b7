"""The search for the blind fit, whose difficulty is local minima.

The order is raised one source at a time from several starts, and each subarray's phases are chosen afresh
between descents. Sensor positions must be centred.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pcdoa.estimators import ml_starts, trust
from pcdoa.estimators.contract import Problem
from pcdoa.estimators.descent import (
    Candidates,
    Linearised,
    best,
    descend,
    joined,
    linearise,
    spread,
)
from pcdoa.model.checks import Array
from pcdoa.model.geometry import phasor

# Rounds of (steps, candidates kept, their margin in log-likelihood), for up to two sources and for more.
_PAIR_ROUNDS = ((3, 3, np.inf), (6, 2, 20), (25, 2, 8), (25, 2, 8))
_CROWD_ROUNDS = ((6, 12, np.inf), (6, 8, np.inf), (10, 4, 100), (20, 3, 30), (60, 3, 10))
_RESTARTS, _RESTART_POINTS = 3, 8


def freedom(problem: Problem, L: int) -> float:
    """Complex degrees of freedom that a fit of L sources leaves."""
    _, M, K = problem.X.shape
    return M * K - L - L * K / 2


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
