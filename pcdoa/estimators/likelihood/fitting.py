"""The two methods. They fit the same model, and differ only in whether they are given the positions."""

from dataclasses import replace

import numpy as np

from pcdoa.estimators.common.fits import merged
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.findings import FINDINGS, Severity
from pcdoa.estimators.likelihood.components import Components
from pcdoa.estimators.likelihood.counting import MAX_COUNT, fit_counted, fit_given
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.motion import allowing_for_motion
from pcdoa.estimators.likelihood.reporting import DIFFERENT
from pcdoa.model.errors import CLOCK, FREE_PHASE_DEG, HEADING

_ONE_BOARD = 4  # subarray lengths from one subarray to the next


def ml(problem: Problem) -> Fit:
    return aided(replace(problem, geometry=replace(problem.geometry, centres=None)))


def aided(problem: Problem) -> Fit:
    components = _components(problem)
    fit = _allowing_for_a_phase_step(problem, _still(problem, components))
    if problem.X.shape[1] == 1:
        return fit
    return allowing_for_motion(problem, components.eigen, fit, lambda each: _still(each, _components(each)))


def _allowing_for_a_phase_step(problem: Problem, fit: Fit) -> Fit:
    """A like step of phase from each subarray to the next, as Doppler gives a MIMO radar, passes for a direction.

    The subarrays then look turned, all by one angle. Those that all but touch are on one board and cannot be, so it
    is their shared clock that gives way.
    """
    (B, _, _, K), geometry = problem.X.shape, problem.geometry
    if geometry.centres is None or K == 1 or problem.phase_std_deg >= FREE_PHASE_DEG or not fit.errors:
        return fit
    strained = (fit.errors[HEADING.name] > 0) | fit.flags["runner_up"]
    strained &= (geometry.aperture < _ONE_BOARD * K * geometry.length) & ~fit.flags["clock_contradicted"]
    parts, spreads = [(np.arange(B), fit)], {**problem.spreads, CLOCK.name: FREE_PHASE_DEG}
    for trial in np.flatnonzero(strained)[:, None]:
        u = fit.u[trial][np.isfinite(fit.u[trial])]
        one = replace(problem.take(trial), n_sources=len(u), spreads=spreads)
        free = _still(one, _components(one))
        sound = all(FINDINGS[key].severity is Severity.HARMLESS for key, raised in free.flags.items() if raised.any())
        if sound and free.std_u is not None and (np.abs(free.u - u) > DIFFERENT * free.std_u).any():
            evidence = None if fit.count_evidence is None else fit.count_evidence[trial]
            flags = {**free.flags, "phase_step": np.ones(1, bool)}
            parts.append((trial, replace(free, flags=flags, count_evidence=evidence)))
    return merged(parts)


def _components(problem: Problem) -> Components:
    """One more than there are sources, so that a missed source shows in the residual."""
    return Components.of(problem.X, problem.n_sources + 1 if problem.n_sources else MAX_COUNT)


def _still(problem: Problem, components: Components) -> Fit:
    """Fit all the snapshots together, for sources and an array that hold still."""
    parts, ranks = [], components.rank
    for R in np.unique(ranks):
        rows = np.flatnonzero(ranks == R)
        part = components.take(rows)
        model = Model(problem.take(rows), *part.data(R))
        fit = fit_given(model, problem.n_sources) if problem.n_sources else fit_counted(model, part.eigen.rank(R) > 0)
        fitted = part.eigen.values[:, :R].sum(axis=1) / part.eigen.values.sum(axis=1)
        parts.append((rows, fit if fit.left is None else replace(fit, left=1 - fitted * (1 - fit.left))))
    return merged(parts)
