"""Scores of estimates against the truth. No trial is ever dropped."""

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.geometry import resolution_deg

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


def resolved(theta_deg: Array, truth_deg: Array, eta: Array) -> Array:
    """Whether every estimate is nearer to its source than half the smallest separation.

    A lone source has no separation, so half the subarray's beamwidth stands in.
    """
    gap = np.diff(truth_deg).min() if len(truth_deg) > 1 else resolution_deg(np.ptp(eta), truth_deg[0])
    return (np.abs(theta_deg - truth_deg) < gap / 2).all(axis=-1)


def rmse(errors: Array) -> float:
    """sqrt(mean over trials of ‖θ̂ − θ‖²), for errors (trials, L)."""
    return float(np.sqrt((errors**2).sum(axis=-1).mean()))


def rmse_band(errors: Array) -> tuple[float, float]:
    """A 95% interval for the RMSE, by the delta method on the logarithm of the mean square.

    It cannot know of outliers rarer than one in the number of trials.
    """
    squares = (errors**2).sum(axis=-1)
    spread = squares.std(ddof=1) / squares.mean() if len(squares) > 1 and squares.any() else 0.0
    factor = float(np.exp(_Z95 * spread / np.sqrt(len(squares)) / 2))
    return rmse(errors) / factor, rmse(errors) * factor
