"""Turns each source's wave a little, until it fits one long transform as well as it can.

A fit that is made for rooms gives up some precision in the open. That is no harm to a bearing, but it fills in a null.
"""

import numpy as np
from scipy import special

from pcdoa.model.checks import Array
from pcdoa.model.directions import phasor
from pcdoa.signals.filters import Solver, Waves, smoothed

_JUDGED = 2048  # frequencies
_ROUNDS = 5
_FALSE_ALARM = 1e-6  # that noise passes for a better fit
_RIDGE = 1e-9  # holds still what the array cannot see, such as a height on a flat one


def turned(A: Array, offsets: Array, ratios: Array, turns: Array) -> Array:
    """Responses (F, K, M̄, L) with ``turns`` (L, 3) added to the sources' unit vectors.

    The sensors have the ``offsets`` (K or 1, M̄, 3) in their subarrays, in wavelengths at the ``ratios`` (F,) of 1.
    """
    return A * phasor(2 * np.pi * ratios[:, None, None, None] * (offsets @ turns.T))


def turns_of(X: Array, A: Array, offsets: Array, ratios: Array) -> Array | None:
    """(L, 3): the turns that best explain cells (F, R, K, M̄) in white noise, or None if chance would gain as much.

    They are found by Gauss–Newton steps with the signals eliminated (Kaufman, "A variable projection method for solving
    separable nonlinear least squares problems", 1975).
    """
    some = slice(None, None, len(X) // _JUDGED + 1)
    X, A, ratios = X[some], A[some], ratios[some]
    F, R, K, M = X.shape
    L = A.shape[-1]
    columns = np.moveaxis(X, 1, -1).reshape(F, K * M, R)
    levers = 2j * np.pi * ratios[:, None, None, None] * np.broadcast_to(offsets, (K, M, 3)).reshape(-1, 1, 3)
    tried = [np.zeros((L, 3))]
    costs = []
    for _ in range(_ROUNDS):
        waves = turned(A, offsets, ratios, tried[-1])
        solver = Solver(Waves(waves))
        signals, energy, left = solver.solved(X)
        level = smoothed(left) + 1e-12 * energy.mean() + 1e-300
        costs.append(max(solver.used.sum() - L, 1) * R * np.log(level).sum())

        waves = waves.reshape(F, K * M, L)
        slopes = (waves[..., None] * levers).reshape(F, K * M, 3 * L)
        slopes -= waves @ (solver.inverse @ (waves.conj().mT @ slopes))
        each = np.repeat(signals, 3, axis=1) / np.sqrt(level)[:, None, None]
        normal = (slopes.conj().mT @ slopes * (each.conj() @ each.mT)).real.sum(axis=0)
        sides = np.vecdot(each, slopes.conj().mT @ columns).real.T @ level**-0.5
        step = np.linalg.solve(normal + (_RIDGE * np.trace(normal) + 1e-300) * np.eye(3 * L), sides)
        tried.append(tried[-1] + step.reshape(L, 3))
    best = int(np.argmin(costs))
    return tried[best] if costs[0] - costs[best] > special.chdtri(3 * L, _FALSE_ALARM) / 2 else None
