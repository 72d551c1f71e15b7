"""How well the rough positions predict each source's phase at each subarray.

That phase turns with the subarray's errors of place and clock. One that is uncertain by a radian may have wrapped,
and says nothing. But a phase that is known narrows those errors down, and so helps with the others. This is the
measurement update of Kalman ("A new approach to linear filtering and prediction problems", 1960).
"""

from typing import NamedTuple

import numpy as np

from pcdoa.estimators.likelihood.model import Model
from pcdoa.model.checks import Array
from pcdoa.model.errors import ACROSS, ALONG

# Variances of a phase, in radians squared.
WRAPS = 1.0
SURE = 0.6  # under this the positions fix a phase even if it is poorly measured, so leaving it free contradicts them
_MEASURED = 1e-2  # usual for one that was measured
_FREE_CLOCK = 1e4  # stands for infinity


class Filter(NamedTuple):
    """The covariance (N, K, 3, 3) of each subarray's errors along, across and of clock."""

    covariance: Array

    @classmethod
    def stated(cls, model: Model, free_clock: Array) -> "Filter":
        """Before any phase is known. ``free_clock`` (N,) sets the stated clock aside."""
        variances = np.minimum(model.place_variances, [np.inf, np.inf, _FREE_CLOCK])
        covariance = np.diag(variances) + free_clock[:, None, None, None] * np.diag([0, 0, _FREE_CLOCK])
        return cls(np.broadcast_to(covariance, (len(free_clock), model.Y.shape[1], 3, 3)))

    def variance(self, gradient: Array) -> Array:
        """(N, K), of a phase with this ``gradient`` (N, K, 3) in the errors."""
        return np.vecdot(gradient, np.vecdot(self.covariance, gradient[..., None, :]))

    def after(self, gradient: Array, noise: Array | float) -> tuple["Filter", Array]:
        """The filter once that phase is measured with this ``noise``, and the Kalman gain (N, K, 3)."""
        spread = np.vecdot(self.covariance, gradient[..., None, :])
        gain = spread / (np.vecdot(gradient, spread) + noise)[..., None]
        return Filter(self.covariance - gain[..., None] * spread[..., None, :]), gain


def phase_gradient(model: Model, u: Array) -> Array:
    """(N, K, 3): how a phase turns with each error, for a source that the subarrays see at u (N, K) or (N, 1)."""
    along, across = u * model.shares[ALONG], np.sqrt(np.maximum(1 - u**2, 0)) * model.shares[ACROSS]
    return np.stack([2 * np.pi * along, 2 * np.pi * across, np.ones(along.shape)], axis=-1)


def prior_variance(model: Model, u: Array) -> Array:
    """(N, L), of each source's phase."""
    state = Filter.stated(model, np.zeros(len(u)))
    return np.stack([state.variance(phase_gradient(model, one[:, None])).mean(axis=1) for one in u.T], axis=1)


def conditional_variance(model: Model, u: Array) -> Array:
    """(N, L): the least variance of a source's phase, given that of one of the others."""
    gradients, least = [phase_gradient(model, one[:, None]) for one in u.T], np.full(u.shape, np.inf)
    for known, wraps in enumerate(prior_variance(model, u).T >= WRAPS):
        # A phase that may have wrapped says as little of the subarray's place as one with a free clock.
        state = Filter.stated(model, wraps).after(gradients[known], _MEASURED)[0]
        for l in set(range(u.shape[1])) - {known}:
            least[:, l] = np.minimum(least[:, l], state.variance(gradients[l]).mean(axis=1))
    return least


def predictable(model: Model, u: Array) -> tuple[Array, Array]:
    """Whether the clock surely serves (N,), and whether the phases (N, L) follow from it or from each other."""
    variance = prior_variance(model, u)
    return variance.min(axis=1) < SURE, np.minimum(variance, conditional_variance(model, u)) < SURE
