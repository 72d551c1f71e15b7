"""Whether a wavefront is curved by its source's range, or could be as well by the array's own errors.

A station with a delay of its own, or one that is misplaced, bends a plane wave too. The fit's error bar allows for
such errors, but it falls short in two ways. Their size is learned from the few sites that the fit leaves over, so the
test is Student's t. And neighbours may share their errors, which then do not average away: a curvature that bends the
wavefront no more than they do is no range, however many sensors see it.
"""

import numpy as np
from scipy import special

from pcdoa.model.charts import stacked
from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry

# The chance that errors alone give a range: that of three standard deviations, where their size is known.
_FALSE_RANGE = float(special.ndtr(-3))
# Degrees of freedom. An error bar also rests on what is usual for an array, which is worth so many.
_FEWEST_DOF = 3
# Times the sensors' errors that a fit leaves. If neighbours share them, about a fifth of their variance is a curvature.
# Three standard deviations of that are 1.5 times the rest, which may all lie in the phases.
_DEEPER = 1.5 * np.sqrt(2)


def sigmas_needed(geometry: Geometry, subarrays: int, raised: Array) -> Array:
    """(B,): the error bars by which a curvature must differ from zero, in trials whose sources may be ``raised``."""
    # A subarray's sensors share their site. It tells the wave's phase there, and its direction.
    told = int(geometry.counts.sum()) if subarrays == 1 else 2 * subarrays
    fitted = 3 + raised  # a phase, a direction and the curvature
    return -special.stdtrit(np.maximum(told - fitted, _FEWEST_DOF), _FALSE_RANGE)


def outweighs_errors(geometry: Geometry, u: Array, tilt: Array, curvature: Array, errors: Array) -> Array:
    """(B, L): whether each wavefront departs further from a plane than the errors of single sensors could take it.

    Args:
        geometry: The array, ``centred``.
        u, tilt: (B, L), the directions in its chart.
        curvature: (B, L), in wavelengths of the geometry, times the signal's frequency over the geometry's.
        errors: (B,), the spread of the sensors' gains and phases, in nepers and radians.
    """
    deep = np.ones(u.shape, bool)
    units = stacked(geometry.chart.unit(u, tilt))
    for trial, source in np.argwhere((curvature != 0) & np.isfinite(u) & (errors[:, None] > 0)):
        sag = abs(curvature[trial, source]) * _sag(geometry.take(trial), units[trial, source])
        deep[trial, source] = sag > _DEEPER * errors[trial]
    return deep


def _sag(geometry: Geometry, unit: Array) -> float:
    """The root mean square of the phases, in radians, that a curvature of 1 adds to the nearest plane wave."""
    points = geometry.offsets if geometry.places is None else geometry.offsets + geometry.places[:, None]
    points = points[np.broadcast_to(geometry.mask, points.shape[:2])]
    phases = np.pi * ((points**2).sum(axis=1) - (points @ unit) ** 2)
    planes = np.c_[np.ones(len(points)), points]
    return float(np.std(phases - planes @ np.linalg.lstsq(planes, phases)[0]))
