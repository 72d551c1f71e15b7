"""Notices a shared clock that bends an answer without spoiling its fit.

A like step of phase from each subarray to the next, as Doppler gives a MIMO radar, passes for a direction. The
subarrays then look turned, all by one angle. Those that all but touch are on one board and cannot be, so it is their
clock that gives way.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pcdoa.estimators.common.fits import merged, of_trials
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.model.errors import CLOCK, FREE_PHASE_DEG, HEADING
from pcdoa.model.findings import FINDINGS, OF_BEACONS, Severity

_ONE_BOARD = 4  # subarray lengths from one subarray to the next
_DISAGREEMENT = 4  # standard deviations


def allowing_for_a_phase_step(problem: Problem, fit: Fit, refit: Callable[[Problem], Fit]) -> Fit:
    """``fit``, but with free clocks in the trials where those give a sound answer that is another one."""
    (B, _, _, K), geometry = problem.X.shape, problem.geometry
    if geometry.centres is None or K == 1 or problem.phase_std_deg >= FREE_PHASE_DEG or not fit.errors:
        return fit
    strained = (fit.errors[HEADING.name] > 0) | fit.flags["runner_up"]
    strained &= geometry.aperture < _ONE_BOARD * K * geometry.length
    strained &= ~fit.flags["clock_contradicted"] & ~fit.flags["unsupported"]  # no clock supports a needless source
    parts, spreads = [(np.arange(B), fit)], {**problem.spreads, CLOCK.name: FREE_PHASE_DEG}
    counts = np.isfinite(fit.u).sum(axis=1)
    for L in np.unique(counts[strained]).tolist():
        trials = np.flatnonzero(strained & (counts == L))
        free = refit(replace(problem.take(trials), n_sources=L, spreads=spreads))
        if free.std_u is None:
            continue
        doubts = [key for key in free.flags if FINDINGS[key].severity is not Severity.HARMLESS]
        harmed = [free.flags[key] for key in doubts if key not in OF_BEACONS]
        other = (np.abs(free.u - fit.u[trials, :L]) > _DISAGREEMENT * free.std_u).any(axis=1) & ~np.any(harmed, axis=0)
        if other.any():
            evidence = None if fit.count_evidence is None else fit.count_evidence[trials]
            free = replace(free, flags={**free.flags, "phase_step": other}, count_evidence=evidence)
            parts.append((trials[other], of_trials(free, other)))
    return merged(parts)
