"""A fit's error bars, and whether they leave room for a range or an elevation."""

import numpy as np

from pcdoa.estimators.common.algebra import deviations
from pcdoa.estimators.wideband.projection import Prior, Projection, bounded, descended
from pcdoa.model.checks import Array

_CURVED, _RAISED = 4, 3  # standard deviations
_ROOM = 1.5  # times the bars: the scatter between bins misses the part of an echo's bias that they share
_FLATTENING = 0.3  # of the share that a room leaves: how much its echoes shorten a wave's delays, as a rise does


def covariance_of(fit: Projection, prior: Prior | None = None) -> Array:
    """Of the shared unknowns. Each direction of doubt is as wide as in the widest of the fit's ``covariances``."""
    widest, *others = fit.covariances(prior)
    for other in others:
        widest = bounded(other, widest, 1, np.inf)
    if not fit.model.room:
        return widest
    bias = _FLATTENING * fit.model.mean(fit.left / fit.model.totals) * (prior is None)
    return _ROOM**2 * widest + np.diag(np.repeat([bias**2 * (name == "tilt") for name in fit.at.shared], len(fit.at.u)))


def freed(fit: Projection, prior: Prior | None = None, tilt: bool = True) -> Projection:
    """With a curvature, and a ``tilt``, wherever the problem allows one and this fit could show it."""
    model = fit.model
    raised = tilt and model.problem.elevations[-1] and (prior is not None or not model.geometry.straight)
    return descended(model, fit.at._replace(curved=model.may_be_near, raised=fit.at.raised or raised), prior=prior)


def pruned(fit: Projection, prior: Prior | None = None, tilt: bool = True) -> Projection:
    """Without a curvature, or a ``tilt``, that the data does not show and the user did not ask for."""
    problem, L = fit.model.problem, len(fit.at.u)
    if fit.at.curved and not problem.near:
        std = deviations(covariance_of(fit, prior)[None])[0, -L:]
        if (fit.at.curvature < _CURVED * std).all():
            fit = descended(fit.model, fit.at._replace(curvature=0 * std, curved=False), prior=prior)
    if tilt and fit.at.raised and False in problem.elevations:
        std, chart = deviations(covariance_of(fit, prior)[None])[0, L : 2 * L], fit.model.geometry.chart
        level = chart.coordinate(np.pi * np.round(chart.angle(fit.at.tilt) / np.pi))  # ahead, or behind a line
        if (np.abs(fit.at.tilt - level) < _RAISED * std).all():
            fit = descended(fit.model, fit.at._replace(tilt=level, raised=False), prior=prior)
    return fit
