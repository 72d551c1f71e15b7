"""The whole cycles in some phases, by integer least squares.

The phases are taken one after another, each given those before it, and the best few choices are kept at each step
(Teunissen, "The least-squares ambiguity decorrelation adjustment", 1995; Anderson and Mohan, "Sequential coding
algorithms", 1984).
"""

from typing import NamedTuple

import numpy as np

from pcdoa.model.checks import Array

_ODDS = 300.0  # for the best choice, against all the others together
_SIGMAS = 4  # of a phase, within which cycles are tried
_MOST_CHOICES = 3000
_HOPELESS = 12.0  # the log-odds behind the best, from which a choice is dropped


class Cycles(NamedTuple):
    """The likely ``choices`` (C, N) of whole cycles in radians, the best first.

    ``log_odds`` (C,) are each one's against phases that are uniform on the circle. ``log_unseen`` is the same for all
    the choices that there was no room to follow, and is −∞ if the search was complete.
    """

    choices: Array
    log_odds: Array
    log_unseen: float


def whole_cycles(phases: Array, covariance: Array, free: Array) -> Array | None:
    """The whole cycles (N,), in radians, that leave the likeliest errors of some phases; or None if others might.

    Args:
        phases: (N,), in radians. They would be whole cycles but for Gaussian errors.
        covariance: (N, N), of those errors.
        free: (N,), a mask of the phases whose cycles do not matter, as each is the first to meet an unknown offset.
    """
    found = likely_cycles(phases, covariance, free, complete=True)
    if found is None:
        return None
    return found.choices[0] if np.exp(found.log_odds[1:] - found.log_odds[0]).sum() * _ODDS < 1 else None


def likely_cycles(phases: Array, covariance: Array, free: Array, complete: bool = False) -> Cycles | None:
    """All the choices that ``whole_cycles`` weighs, for the same arguments.

    It is None if a phase could have too many cycles, or if the search must be ``complete`` and cannot be.
    """
    expected = np.zeros((1, len(phases)))  # for each choice so far, the errors that it implies
    cycles = np.zeros((1, len(phases)))
    costs = np.zeros(1)
    log_height = 0.0  # of the Gaussian's peak, over the uniform density
    log_unseen = -np.inf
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
        log_height += 0 if free[n] else np.log(2 * np.pi / variance) / 2
        kept = totals < totals.min() + _HOPELESS
        if kept.sum() > _MOST_CHOICES:
            if complete:
                return None
            dropped = totals >= np.partition(totals[kept], _MOST_CHOICES)[_MOST_CHOICES]
            dropped.flat[totals.argmin()] = False
            share = np.exp(totals.min() - totals[dropped]).sum()
            log_unseen = np.logaddexp(log_unseen, log_height - totals.min() + np.log(share))
            kept &= ~dropped
        parents = np.nonzero(kept)[0]
        gain = covariance[n] / variance
        expected = expected[parents] + surprises[kept][:, None] * gain
        cycles = cycles[parents]
        cycles[:, n] = tried[kept]
        costs = totals[kept]
        covariance = covariance - np.outer(gain, covariance[n])
        waiting[n] = False
    order = np.argsort(costs, kind="stable")
    return Cycles(cycles[order], log_height - costs[order], float(log_unseen))
