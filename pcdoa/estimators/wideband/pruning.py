"""A fit's error bars, and whether they leave room for a range or an elevation."""

from dataclasses import replace

import numpy as np

from pcdoa.estimators.wideband.normal import bounded
from pcdoa.estimators.wideband.projection import FINE, Projection, descended
from pcdoa.estimators.wideband.wavefield import FLATTENING, OF_PLACES
from pcdoa.model.checks import Array
from pcdoa.model.places import sigmas_from_far

# Standard deviations from which a wavefront is curved.
_CURVED = 4
# Standard deviations from which a source is raised.
_RAISED = 3
# Times the bars in a room: the scatter between bins misses the part of an echo's bias that they all share.
_ROOM = 1.5
# Of the share that a room leaves: how much its echoes shorten a wave's delays, as a rise of the source does.
_FLATTENING = 0.3


def covariance_of(fit: Projection) -> Array:
    """Of the shared unknowns. Each direction of doubt is as wide as in the widest of the fit's ``Covariances``."""
    widest, *others = fit.normal.covariances
    for other in others:
        widest = bounded(other, widest, 1, np.inf)
    if not fit.model.room:
        return widest
    tilt_bias = _FLATTENING * fit.share_left if fit.prior is None and FLATTENING not in fit.field.nuisances else 0.0
    biases = [tilt_bias if name == "tilt" else 0.0 for name in fit.field.coordinates]
    return _ROOM**2 * widest + np.diag(np.repeat(biases, fit.field.count) ** 2)


def _deviations(fit: Projection, coordinate: str) -> Array:
    """(L,): the error bars of one coordinate."""
    variances = np.abs(np.diag(covariance_of(fit))).reshape(-1, fit.field.count)
    return np.sqrt(variances[fit.field.coordinates.index(coordinate)])


def freed(fit: Projection, tilt: bool = True) -> Projection:
    """With a curvature, and a ``tilt``, wherever the problem allows one and this fit could show it."""
    model = fit.model
    field = fit.field
    shows_tilt = fit.prior is not None or not model.geometry.straight
    raised = field.raised or (tilt and shows_tilt and model.problem.elevations[-1])
    if (model.may_be_near, raised) == (field.curved, field.raised):
        return fit
    curvature = field.curvature * model.may_be_near
    return descended(model, replace(field, curvature=curvature, curved=model.may_be_near, raised=raised), fit.prior)


def curved_if_it_helps(fit: Projection) -> Projection:
    """With curvatures, unless they could not gain as much as a curved wavefront must."""
    if fit.field.curved or not fit.model.may_be_near or fit.model.problem.near:
        return freed(fit, tilt=False)
    hessian, score = Projection(fit.model, replace(fit.field, curved=True)).normal.of_posterior
    return freed(fit, tilt=False) if np.linalg.solve(hessian, score) @ score > _CURVED**2 else fit


def polished(fit: Projection) -> Projection:
    """At its minimum, with just the coordinates that the data shows."""
    fit = level_unless_raised(far_unless_curved(freed(fit)))
    return descended(fit.model, fit.field, fit.prior, tolerance=FINE)


def far_unless_curved(fit: Projection) -> Projection:
    """Without the curvatures, if the data shows none and the user did not ask for them."""
    field = fit.field
    if not field.curved or fit.model.problem.near:
        return fit
    # On a short array whose sensors differ, a curvature is just one more pattern of their gains.
    telling = fit.model.gives_range or not field.has_sensor_errors
    if telling and (sigmas_from_far(field.curvature, _deviations(fit, "curvature"), fit.model.radius) >= _CURVED).any():
        return fit
    return descended(
        fit.model, replace(field.without(*OF_PLACES), curvature=np.zeros(field.count), curved=False), fit.prior
    )


def level_unless_raised(fit: Projection) -> Projection:
    """The same for the tilts."""
    field = fit.field
    if not field.raised or False not in fit.model.problem.elevations:
        return fit
    if fit.model.room and fit.prior is not None and fit.model.has_places(field):
        return fit  # a height that the delays hardly show would still move the place
    level = fit.model.level(field.tilt)
    if (np.abs(field.tilt - level) >= _RAISED * _deviations(fit, "tilt")).any():
        return fit
    return descended(fit.model, replace(field, tilt=level, raised=False), fit.prior)
