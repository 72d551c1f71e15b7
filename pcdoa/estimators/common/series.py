"""One answer from the answers for each snapshot."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pcdoa.estimators.common.fits import ascending
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.model.checks import Array

_TO_STD = 1.4826  # from a Gaussian's median absolute deviation


def over_snapshots(run: Callable[[Problem], Fit], problem: Problem, snapshots: Array | slice = slice(None)) -> Fit:
    """The median of the sorted fits of single snapshots, and all else from the snapshot that is nearest to it.

    The error bars are the snapshots' scatter, or one snapshot's own where that is wider.
    """
    singly, B = problem.singly(snapshots), len(problem.X)
    each = run(singly)
    shape = B, len(each.u) // B, each.u.shape[1]
    if not problem.geometry.straight:
        each = _cut_open(each, shape)
    series = each.u.reshape(shape)
    u = _median(series)
    distance = np.abs(series - u[:, None])
    nearest = np.arange(B) * series.shape[1] + np.nan_to_num(distance, nan=2).sum(axis=-1).argmin(axis=1)
    flags = {key: raised.reshape(B, -1).mean(axis=1) >= 0.5 for key, raised in each.flags.items()}
    fit = run(singly.take(nearest))
    fit = ascending(fit, by=(fit.u - each.u[nearest, :1] + 1e-3) % (2 * np.pi))  # in the order of the series
    fit = replace(fit, u=u, flags=flags, series_u=series, tilt=None, raised=None, covariance_sky=None)
    if each.tilt is not None and each.raised is not None:
        tilts, raised = np.nan_to_num(each.tilt).reshape(shape), each.raised.reshape(B, -1).mean(axis=1) >= 0.5
        fit = replace(fit, tilt=_median(tilts), raised=raised)
    if each.std_u is None:
        return fit
    std = np.maximum(_TO_STD * _median(distance), _median(each.std_u.reshape(shape)))
    covariance = None if each.covariance_u is None else std[..., None] ** 2 * np.eye(shape[2])
    if fit.tilt is not None and each.covariance_sky is not None:
        own = _median(np.sqrt(np.einsum("nll->nl", each.covariance_sky[..., 1, 1])).reshape(shape))
        both = np.stack([std, np.fmax(_TO_STD * _median(np.abs(tilts - fit.tilt[:, None])), own)], axis=-1)
        fit = replace(fit, covariance_sky=np.einsum("bla,lm,ac->blmac", both**2, np.eye(shape[2]), np.eye(2)))
    return replace(fit, std_u=std, covariance_u=covariance)


def _cut_open(each: Fit, shape: tuple[int, int, int]) -> Fit:
    """Bearings in order round the circle, from the middle of the widest gap that a trial's snapshots leave."""
    around = np.sort(np.nan_to_num(each.u).reshape(shape[0], -1) % (2 * np.pi), axis=1)
    gaps = np.diff(around, append=around[:, :1] + 2 * np.pi)
    cut = np.take_along_axis(around + gaps / 2, gaps.argmax(axis=1)[:, None], 1).repeat(shape[1], axis=0)
    return ascending(replace(each, u=(each.u - cut) % (2 * np.pi) + cut))


def _median(series: Array) -> Array:
    return np.ma.median(np.ma.masked_invalid(series), axis=1).filled(np.nan)
