"""The two methods. They fit the same model, and differ only in whether they are given the positions."""

from dataclasses import replace

import numpy as np

from pcdoa.estimators.common.fits import merged
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.likelihood.components import Components
from pcdoa.estimators.likelihood.counting import MAX_COUNT, fit_counted, fit_given
from pcdoa.estimators.likelihood.model import Model
from pcdoa.estimators.likelihood.motion import allowing_for_motion


def ml(problem: Problem) -> Fit:
    return aided(replace(problem, xi=None, across=None))


def aided(problem: Problem) -> Fit:
    components = _components(problem)
    fit = _still(problem, components)
    if problem.X.shape[1] == 1:
        return fit
    return allowing_for_motion(problem, components.eigen, fit, lambda each: _still(each, _components(each)))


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
