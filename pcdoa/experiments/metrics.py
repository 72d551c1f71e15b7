"""Scores of estimates against the truth. No trial is ever dropped."""

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.geometry import resolved

_Z95 = 1.959964


def errors_deg(theta_deg: Array, truth_deg: Array) -> Array:
    """Signed errors (..., L) of sorted estimates against sorted true directions.

    Where a source is missing (NaN), every source takes the nearest estimate that was found.
    Where nothing was found, the answer is taken to be broadside.
    """
    gaps = theta_deg[..., None, :] - truth_deg[:, None]
    nearest = np.take_along_axis(gaps, np.nan_to_num(np.abs(gaps), nan=np.inf).argmin(-1)[..., None], -1)
    stand_in = np.where(np.isnan(nearest[..., 0]), -truth_deg, nearest[..., 0])
    return np.where(np.isnan(theta_deg).any(axis=-1, keepdims=True), stand_in, theta_deg - truth_deg)


def scores(theta_deg: Array, truth_deg: Array, eta: Array) -> Array:
    """(trials, 2): each trial's ‖θ̂ − θ‖², and 1 where it resolved the sources."""
    squares = (errors_deg(theta_deg, truth_deg) ** 2).sum(axis=-1)
    return np.stack([squares, resolved(theta_deg, truth_deg, eta)], axis=-1)


def tally(trial_scores: Array) -> Array:
    """The sums from which ``statistics`` works: trials, squared errors, their squares, and trials resolved."""
    squares, hits = trial_scores.T
    return np.array([len(squares), squares.sum(), (squares**2).sum(), hits.sum()])


def statistics(tallies: Array) -> dict[str, Array]:
    """RMSE with its 95% band, and the share resolved, from tallies (..., 4). NaN where there are no trials.

    The band is the delta method on the logarithm of the mean square. It cannot know of outliers rarer than
    one in the number of trials.
    """
    n, total, total_squared, hits = np.moveaxis(tallies, -1, 0)
    n = np.where(n > 0, n, np.nan)
    rmse = np.sqrt(total / n)
    relative_variance = np.maximum(n * total_squared / np.maximum(total**2, 1e-300) - 1, 0) / np.maximum(n - 1, 1)
    factor = np.exp(_Z95 * np.sqrt(np.minimum(relative_variance, 1)) / 2)
    return {"rmse_deg": rmse, "rmse_low_deg": rmse / factor, "rmse_high_deg": rmse * factor, "resolved": hits / n}
