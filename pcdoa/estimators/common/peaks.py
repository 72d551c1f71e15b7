"""The peak search that every spectral method shares."""

from collections.abc import Callable

import numpy as np

from pcdoa.model.checks import Array

Objective = Callable[[Array], Array]

_ZOOM = 12


def peak_indices(values: Array, count: int) -> tuple[Array, Array]:
    """Indices (..., count) of the highest local maxima of values (..., G), and which of them exist.

    A value of −inf is never a peak.
    """
    padded = np.full((*values.shape[:-1], values.shape[-1] + count + 1), -np.inf)
    padded[..., 1:-count] = values
    inner = padded[..., 1:-1]
    depths = np.where((inner > padded[..., :-2]) & (inner >= padded[..., 2:]), -inner, np.inf)
    depths = depths.reshape(-1, depths.shape[-1])
    rows, best = np.arange(len(depths))[:, None], np.argpartition(depths, count - 1)[:, :count]
    best = best[rows, depths[rows, best].argsort()]
    shape = *values.shape[:-1], count
    return np.minimum(best, values.shape[-1] - 1).reshape(shape), (depths[rows, best] < np.inf).reshape(shape)


def grid_peaks(values: Array, grid: Array, count: int) -> Array:
    """The points of ``grid`` (G,) or (..., G) at the highest local maxima; NaN where there are too few."""
    best, found = peak_indices(values, count)
    return np.where(found, np.take_along_axis(np.broadcast_to(grid, values.shape), best, -1), np.nan)


def refine_peaks(objective: Objective, u: Array, grid: Array, step: Array | None = None, rounds: int = 4) -> Array:
    """Move peaks off ``grid``, by parabolas on a stencil that shrinks from ``step`` (the grid's).

    ``objective`` maps an array shaped like ``u`` to its smooth values there. NaN stays NaN.
    """
    missing = np.isnan(u)
    u = np.where(missing, grid[0], u)
    step = _grid_step(grid, u) if step is None else step
    for _ in range(rounds):
        shift = _vertex(objective(u - step), objective(u), objective(u + step))
        u = np.clip(u + step * shift, grid[0], grid[-1])
        step = step / 4
    return np.where(missing, np.nan, u)


def _vertex(left: Array, middle: Array, right: Array) -> Array:
    """Where a parabola through three evenly spaced values is highest, in steps from the middle one."""
    curvature = 2 * middle - left - right
    return np.clip(np.divide(right - left, 2 * curvature, out=np.sign(right - left), where=curvature > 0), -1, 1)


def interpolated(values: Array) -> tuple[Array, Array]:
    """For the inner points of evenly spaced values (..., G): a peak's height (else −inf) and its shift in steps."""
    left, middle, right = values[..., :-2], values[..., 1:-1], values[..., 2:]
    shift = _vertex(left, middle, right)
    return np.where((middle > left) & (middle >= right), middle + shift * (right - left) / 4, -np.inf), shift


def sharp_peaks(objective: Objective, grid: Array, count: int, levels: int = 3) -> Array:
    """The highest peaks (B, count) of a spectrum whose peaks may be far closer than the grid's step.

    ``objective`` maps u, (G,) or (B, G), to values (B, G).
    """
    values = objective(grid)
    points = np.broadcast_to(grid, values.shape)
    # Each peak's window is shifted differently, so that no point is sampled twice.
    window = np.arange(-_ZOOM * 3 // 2, _ZOOM * 3 // 2) + (np.arange(count)[:, None] + 0.618) / count
    for level in range(1, levels + 1):
        centres = np.nan_to_num(grid_peaks(values, points, count), nan=grid[0])[..., None]
        new = centres + _grid_step(grid, centres) * window / _ZOOM**level
        new = new.reshape(len(values), -1)
        inside = (new > grid[0]) & (new < grid[-1])
        points = np.concatenate([points, new], axis=1)
        values = np.concatenate([values, np.where(inside, objective(new), -np.inf)], axis=1)
        order = np.argsort(points, axis=1)
        points, values = np.take_along_axis(points, order, 1), np.take_along_axis(values, order, 1)
    u = grid_peaks(values, points, count)
    return refine_peaks(objective, u, grid, _grid_step(grid, np.nan_to_num(u)) / _ZOOM**levels, rounds=1)


def _grid_step(grid: Array, u: Array) -> Array:
    return np.interp(u, grid, np.gradient(grid))
