"""One answer from the answers for each snapshot."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pcdoa.estimators.contract import Fit, Problem
from pcdoa.model.checks import Array


def over_snapshots(run: Callable[[Problem], Fit], problem: Problem, snapshots: Array | slice = slice(None)) -> Fit:
    """The median of the sorted fits of single snapshots, and all else from the snapshot that is nearest to it.

    The error bars are the snapshots' scatter, or one snapshot's own where that is wider.
    """
    singly, B = problem.singly(snapshots), len(problem.X)
    each = run(singly)
    series = each.u.reshape(B, len(each.u) // B, -1)
    u = _median(series)
    distance = np.abs(series - u[:, None])
    nearest = np.arange(B) * series.shape[1] + np.nan_to_num(distance, nan=2).sum(axis=-1).argmin(axis=1)
    flags = {key: raised.reshape(B, -1).mean(axis=1) >= 0.5 for key, raised in each.flags.items()}
    fit = replace(run(singly.take(nearest)), u=u, flags=flags, series_u=series)
    if each.std_u is None:
        return fit
    std = np.maximum(1.4826 * _median(distance), _median(each.std_u.reshape(series.shape)))
    covariance = None if each.covariance_u is None else std[..., None] ** 2 * np.eye(std.shape[1])
    return replace(fit, std_u=std, covariance_u=covariance)


def _median(series: Array) -> Array:
    return np.ma.median(np.ma.masked_invalid(series), axis=1).filled(np.nan)
