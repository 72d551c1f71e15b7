"""How well the rough positions predict each source's phase at each subarray.

That phase turns with the subarray's errors of place and clock. One that is uncertain by a radian may have wrapped,
and says nothing. But a phase that is known narrows those errors down, and so helps with the others. This is the
measurement update of Kalman ("A new approach to linear filtering and prediction problems", 1960).
"""

from typing import NamedTuple

import numpy as np

from pcdoa.estimators.likelihood.candidates import Candidates
from pcdoa.estimators.likelihood.model import Model
from pcdoa.model.checks import Array

# Variances of a phase, in radians squared.
WRAPS = 1.0  # from this a phase may have wrapped
SURE = 0.6  # under this the positions fix a phase even if it is poorly measured, so leaving it free contradicts them
_MEASURED = 1e-2  # usual for one that was measured
_FREE_CLOCK = 1e4  # stands for infinity
_LARGEST = np.array([np.inf, np.inf, np.inf, _FREE_CLOCK])


class Filter(NamedTuple):
    """The covariance (N, K, 4, 4) of each subarray's errors of x, y, z and clock."""

    covariance: Array

    @classmethod
    def stated(cls, model: Model, free_clock: Array) -> "Filter":
        """Before any phase is known. ``free_clock`` (N,) sets the stated clock aside."""
        variances = _finite_variances(model) + free_clock[:, None, None, None] * np.array([0, 0, 0, _FREE_CLOCK])
        return cls((variances * np.eye(4)).repeat(model.Y.shape[1], axis=1))

    def variance(self, gradient: Array) -> Array:
        """(N, K), of a phase with this ``gradient`` (N, K, 4) in the errors."""
        return np.vecdot(gradient, np.vecdot(self.covariance, gradient[..., None, :]))

    def after(self, gradient: Array, noise: Array | float) -> tuple["Filter", Array]:
        """The filter once that phase is measured with this ``noise``, and the Kalman gain (N, K, 4)."""
        spread = np.vecdot(self.covariance, gradient[..., None, :])
        gain = spread / (np.vecdot(gradient, spread) + noise)[..., None]
        return Filter(self.covariance - gain[..., None] * spread[..., None, :]), gain


def _finite_variances(model: Model) -> Array:
    """(4,): of x, y, z and the clock."""
    return np.minimum(model.place_variances, _LARGEST)


def phase_gradient(model: Model, unit: Array) -> Array:
    """(..., K, 4): how a phase turns with each error, for a source that the subarrays see along (..., K or 1, 3)."""
    gradient = np.ones((*unit.shape[:-2], model.Y.shape[1], 4))
    gradient[..., :3] = unit * model.place_turns
    return gradient


def prior_variance(model: Model, units: Array) -> Array:
    """(N, L), of the phases of sources along ``units`` (N, L, 3)."""
    return (phase_gradient(model, units[:, :, None]) ** 2 @ _finite_variances(model)).mean(axis=-1)


def variances(model: Model, units: Array) -> tuple[Array, Array]:
    """``prior_variance``, and the least variance (N, L) of each source's phase given that of one of the others."""
    gradients = phase_gradient(model, units[:, :, None]).swapaxes(1, 2)
    covariance = (gradients * _finite_variances(model)) @ gradients.mT
    own = covariance.diagonal(0, -2, -1)
    prior = own.mean(axis=1)
    # A phase that may have wrapped says as little of the subarray's place as one with a free clock.
    clock = _FREE_CLOCK * (prior >= WRAPS)[:, None, :, None]
    given = own[:, :, None] + clock - (covariance + clock) ** 2 / (own[..., None] + clock + _MEASURED)
    others = ~np.eye(units.shape[1], dtype=bool)
    return prior, given.mean(axis=1).min(axis=1, initial=np.inf, where=others)


def predictable(model: Model, at: Candidates) -> tuple[Array, Array]:
    """Whether the clock surely serves (N,), and whether the phases (N, L) follow from it or from each other."""
    prior, conditional = variances(model, model.units(at))
    return prior.min(axis=1) < SURE, np.minimum(prior, conditional) < SURE
