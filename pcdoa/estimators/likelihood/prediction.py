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
WRAPS = 1.0
SURE = 0.6  # under this the positions fix a phase even if it is poorly measured, so leaving it free contradicts them
_MEASURED = 1e-2  # usual for one that was measured
_FREE_CLOCK = 1e4  # stands for infinity


class Filter(NamedTuple):
    """The covariance (N, K, 4, 4) of each subarray's errors of x, y, z and clock."""

    covariance: Array

    @classmethod
    def stated(cls, model: Model, free_clock: Array) -> "Filter":
        """Before any phase is known. ``free_clock`` (N,) sets the stated clock aside."""
        variances = np.minimum(model.place_variances, [np.inf, np.inf, np.inf, _FREE_CLOCK])
        covariance = np.diag(variances) + free_clock[:, None, None, None] * np.diag([0, 0, 0, _FREE_CLOCK])
        return cls(np.broadcast_to(covariance, (len(free_clock), model.Y.shape[1], 4, 4)))

    def variance(self, gradient: Array) -> Array:
        """(N, K), of a phase with this ``gradient`` (N, K, 4) in the errors."""
        return np.vecdot(gradient, np.vecdot(self.covariance, gradient[..., None, :]))

    def after(self, gradient: Array, noise: Array | float) -> tuple["Filter", Array]:
        """The filter once that phase is measured with this ``noise``, and the Kalman gain (N, K, 4)."""
        spread = np.vecdot(self.covariance, gradient[..., None, :])
        gain = spread / (np.vecdot(gradient, spread) + noise)[..., None]
        return Filter(self.covariance - gain[..., None] * spread[..., None, :]), gain


def phase_gradient(model: Model, unit: Array) -> Array:
    """(..., K, 4): how a phase turns with each error, for a source that the subarrays see along (..., K or 1, 3)."""
    turns = 2 * np.pi * unit * np.transpose(list(model.shares.values()))
    return np.concatenate([turns, np.ones((*turns.shape[:-1], 1))], axis=-1)


def prior_variance(model: Model, units: Array) -> Array:
    """(N, L), of the phases of sources along ``units`` (N, L, 3)."""
    variances = np.minimum(model.place_variances, [np.inf, np.inf, np.inf, _FREE_CLOCK])
    return (phase_gradient(model, units[:, :, None]) ** 2 @ variances).mean(axis=-1)


def conditional_variance(model: Model, units: Array) -> Array:
    """(N, L): the least variance of a source's phase, given that of one of the others."""
    gradients, least = phase_gradient(model, units[:, :, None]), np.full(units.shape[:2], np.inf)
    for known, wraps in enumerate(prior_variance(model, units).T >= WRAPS):
        # A phase that may have wrapped says as little of the subarray's place as one with a free clock.
        state = Filter.stated(model, wraps).after(gradients[:, known], _MEASURED)[0]
        for l in set(range(units.shape[1])) - {known}:
            least[:, l] = np.minimum(least[:, l], state.variance(gradients[:, l]).mean(axis=1))
    return least


def predictable(model: Model, at: Candidates) -> tuple[Array, Array]:
    """Whether the clock surely serves (N,), and whether the phases (N, L) follow from it or from each other."""
    variance = prior_variance(model, units := model.units(at))
    return variance.min(axis=1) < SURE, np.minimum(variance, conditional_variance(model, units)) < SURE
