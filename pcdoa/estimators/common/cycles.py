"""The whole cycles in some phases, by integer least squares.

The phases are taken one after another, each given those before it, and the best few choices are kept at each step
(Teunissen, "The least-squares ambiguity decorrelation adjustment", 1995; Anderson and Mohan, "Sequential coding
algorithms", 1984).
"""

import numpy as np

from pcdoa.model.checks import Array

_ODDS = 300.0  # for the best choice, against all the others together
_SIGMAS = 4  # of a phase, within which cycles are tried
_MOST_CHOICES = 3000
_HOPELESS = 12.0  # the log-odds behind the best, from which a choice is dropped


def whole_cycles(phases: Array, covariance: Array, free: Array) -> Array | None:
    """The whole cycles (N,), in radians, that leave the likeliest errors of some phases; or None if others might.

    Args:
        phases: (N,), in radians. They would be whole cycles but for Gaussian errors.
        covariance: (N, N), of those errors.
        free: (N,), a mask of the phases whose cycles do not matter, as each is the first to meet an unknown offset.
    """
    expected = np.zeros((1, len(phases)))  # for each choice so far, the errors that it implies
    cycles = np.zeros((1, len(phases)))
    costs = np.zeros(1)
    waiting = np.ones(len(phases), bool)
    while waiting.any():
        turn = waiting & free if (waiting & free).any() else waiting
        n = int(np.where(turn, np.diag(covariance), np.inf).argmin())
        if not (variance := covariance[n, n]) > 0:
            return None
        reach = 0 if free[n] else int(_SIGMAS * np.sqrt(variance) / (2 * np.pi) + 1)
        if reach > _MOST_CHOICES:
            return None
        nearest = np.round((phases[n] - expected[:, n]) / (2 * np.pi))
        tried = 2 * np.pi * (nearest[:, None] + np.arange(-reach, reach + 1))
        surprises = phases[n] - tried - expected[:, n, None]
        totals = costs[:, None] + surprises**2 / (2 * variance)
        kept = totals < totals.min() + _HOPELESS
        if kept.sum() > _MOST_CHOICES:
            return None
        parents = np.nonzero(kept)[0]
        gain = covariance[n] / variance
        expected = expected[parents] + surprises[kept][:, None] * gain
        cycles = cycles[parents]
        cycles[:, n] = tried[kept]
        costs = totals[kept]
        covariance = covariance - np.outer(gain, covariance[n])
        waiting[n] = False
    best = costs.argmin()
    return cycles[best] if (np.exp(costs[best] - costs).sum() - 1) * _ODDS < 1 else None
