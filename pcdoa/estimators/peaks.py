"""The peak search that every spectral method shares."""

from collections.abc import Callable

import numpy as np

from pcdoa.model.checks import Array


def grid_peaks(values: Array, grid: Array, count: int) -> Array:
    """The grid points (..., count) of the highest local maxima of values (..., G); NaN where there are too few.

    A value of −inf is never a peak.
    """
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(1, max(count, 1))], constant_values=-np.inf)
    inner = padded[..., 1:-1]
    heights = np.where((inner > padded[..., :-2]) & (inner >= padded[..., 2:]), inner, -np.inf)
    best = np.argsort(-heights, axis=-1, kind="stable")[..., :count]
    found = np.take_along_axis(heights, best, -1) > -np.inf
    return np.where(found, grid[np.minimum(best, len(grid) - 1)], np.nan)


def refine_peaks(objective: Callable[[Array], Array], u: Array, grid: Array, rounds: int = 5) -> Array:
    """Move peaks found on ``grid`` off it, by parabolas on a shrinking stencil.

    ``objective`` maps an array shaped like ``u`` to its smooth values there. NaN stays NaN.
    """
    missing = np.isnan(u)
    u = np.where(missing, grid[0], u)
    step = np.interp(u, grid, np.gradient(grid))
    for _ in range(rounds):
        left, middle, right = objective(u - step), objective(u), objective(u + step)
        curvature = 2 * middle - left - right
        shift = np.divide(right - left, 2 * curvature, out=np.sign(right - left), where=curvature > 0)
        u = np.clip(u + step * np.clip(shift, -1, 1), grid[0], grid[-1])
        step = step / 4
    return np.where(missing, np.nan, u)
