"""Scores of estimates against the truth. No trial is ever dropped."""

import numpy as np

from pcdoa.model.charts import wrapped
from pcdoa.model.checks import Array
from pcdoa.model.geometry import Geometry

TALLY = 6
_Z95 = 1.959964


def errors_deg(theta_deg: Array, truth_deg: Array) -> Array:
    """Signed errors (..., L) of sorted estimates against sorted true directions.

    Where a source is missing (NaN), every source takes the nearest estimate that was found.
    Where nothing was found, the answer is taken to be broadside.
    """
    gaps = wrapped(theta_deg[..., None, :] - truth_deg[:, None], 180)
    nearest = np.take_along_axis(gaps, np.nan_to_num(np.abs(gaps), nan=np.inf).argmin(-1)[..., None], -1)
    stand_in = np.where(np.isnan(nearest[..., 0]), -truth_deg, nearest[..., 0])
    return np.where(np.isnan(theta_deg).any(axis=-1, keepdims=True), stand_in, _in_turn(theta_deg, truth_deg))


def _in_turn(theta_deg: Array, truth_deg: Array) -> Array:
    """The errors in sorted order, which round the compass may start at any source."""
    shifts = range(theta_deg.shape[-1] if (np.abs(truth_deg) > 90).any() or (np.abs(theta_deg) > 90).any() else 1)
    each = np.stack([wrapped(np.roll(theta_deg, shift, axis=-1) - truth_deg, 180) for shift in shifts])
    return np.take_along_axis(each, np.nan_to_num(each**2).sum(axis=-1, keepdims=True).argmin(axis=0)[None], 0)[0]


def resolved(theta_deg: Array, truth_deg: Array, geometry: Geometry) -> Array:
    """Whether every estimate is nearer to its source than half the smallest separation. Both are sorted.

    A lone source has no separation, so the subarray's beamwidth stands in.
    """
    gaps = np.diff(truth_deg, axis=-1, append=truth_deg[..., :1] + 360)
    gap = gaps.min(axis=-1, keepdims=True) if gaps.shape[-1] > 1 else geometry.beam_deg()
    return np.asarray((np.abs(_in_turn(theta_deg, truth_deg)) < gap / 2).all(axis=-1))


def scores(theta_deg: Array, truth_deg: Array, geometry: Geometry) -> Array:
    """(trials, 3): each trial's ‖θ̂ − θ‖², the same for the gaps between neighbours, and 1 where it resolved them."""
    errors = errors_deg(theta_deg, truth_deg)
    hits = resolved(theta_deg, truth_deg, geometry)
    return np.stack([(errors**2).sum(-1), (np.diff(errors) ** 2).sum(-1), hits], axis=-1)


def tally(trial_scores: Array) -> Array:
    """The ``TALLY`` sums from which ``statistics`` works: of trials, of their scores, and of the errors' squares."""
    return np.r_[len(trial_scores), trial_scores.sum(axis=0), (trial_scores[:, :2] ** 2).sum(axis=0)]


def statistics(tallies: Array) -> dict[str, Array]:
    """The RMSE of the angles and of the gaps, and the share resolved, with 95% bands. NaN where there are no trials.

    An RMSE's band is the delta method on the logarithm of the mean square. It cannot know of outliers rarer
    than one in the number of trials.
    """
    n, angles, gaps, hits, angles_squared, gaps_squared = np.moveaxis(tallies, -1, 0)
    n = np.where(n > 0, n, np.nan)
    found = dict(zip(("resolved", "resolved_low", "resolved_high"), _wilson(hits / n, n), strict=True))
    for name, total, squared in (("rmse", angles, angles_squared), ("gap_rmse", gaps, gaps_squared)):
        rmse = np.sqrt(total / n)
        relative_variance = np.maximum(n * squared / np.maximum(total**2, 1e-300) - 1, 0) / np.maximum(n - 1, 1)
        factor = np.exp(_Z95 * np.sqrt(np.minimum(relative_variance, 1)) / 2)
        found |= {f"{name}_deg": rmse, f"{name}_low_deg": rmse / factor, f"{name}_high_deg": rmse * factor}
    return found


def _wilson(share: Array, trials: Array) -> tuple[Array, Array, Array]:
    """A share, and the ends of Wilson's 95% interval about it."""
    weight = _Z95**2 / trials
    half = np.sqrt(weight * share * (1 - share) + weight**2 / 4)
    return share, (share + weight / 2 - half) / (1 + weight), (share + weight / 2 + half) / (1 + weight)
