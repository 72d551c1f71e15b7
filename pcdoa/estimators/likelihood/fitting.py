"""``ml`` and ``aided``. They fit the same model, and differ only in whether they are given the positions."""

from dataclasses import replace

import numpy as np

from pcdoa.estimators.common.clocks import allowing_for_a_phase_step
from pcdoa.estimators.common.fits import merged
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.likelihood.components import Components
from pcdoa.estimators.likelihood.counting import fit_counted, fit_given
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.motion import allowing_for_motion


def fit_model(problem: Problem) -> Fit:
    components = Components.of(problem)
    fit = allowing_for_a_phase_step(problem, _still(problem, components), _still)
    return (
        fit
        if problem.X.shape[1] == 1 or problem.moving
        else allowing_for_motion(problem, components.eigen, fit, _still)
    )


def _still(problem: Problem, components: Components | None = None) -> Fit:
    """Fit all the snapshots together, for sources and an array that hold still."""
    components = components or Components.of(problem)
    parts, ranks = [], components.rank
    for R in np.unique(ranks):
        rows = np.flatnonzero(ranks == R)
        part = components.take(rows)
        model = Model(problem.take(rows), *part.data(R))
        fit = fit_given(model, problem.n_sources) if problem.n_sources else fit_counted(model, part.eigen.rank(R) > 0)
        fitted = part.eigen.values[:, :R].sum(axis=1) / part.eigen.values.sum(axis=1)
        parts.append((rows, fit if fit.left is None else replace(fit, left=1 - fitted * (1 - fit.left))))
    return merged(parts)
