"""The takes that disagree with the rest, and how well the rest predict each one."""

from enum import Enum, auto

import numpy as np
from scipy import special

from pcdoa.calibration import design
from pcdoa.calibration.design import Kind
from pcdoa.calibration.fitting import Solution
from pcdoa.calibration.observations import Guess, Observations
from pcdoa.calibration.posterior import Posterior, predicted
from pcdoa.calibration.waves import BEARING, ELEVATION
from pcdoa.model.checks import Array

_FALSE_ALARM = 1e-3  # for all the takes together
_FAR_WORSE = 9.0  # times the usual take's misfit. Real takes differ by less, however many their rows
_GROSS = 0.15  # of a take's energy: a misfit that no linear fit should be shown
_FEWEST = 3  # takes, of which two can outvote the third
_FOLDS = 12
_ANYWHERE = 1.0  # radians: the spread of a direction that is sought


class Cause(Enum):
    """Why a take is left out."""

    SILENT = auto()
    DIRECTION = auto()
    WAVEFRONT = auto()
    CLOCKS = auto()


def gross(seen: Observations, guess: Guess) -> dict[int, Cause]:
    """The takes that a first guess leaves mostly unexplained, while it explains the usual one."""
    misfits = guess.misfits(seen)
    odd = (misfits > max(_GROSS, _FAR_WORSE * np.median(misfits))) & (len(misfits) >= _FEWEST)
    return dict.fromkeys(np.flatnonzero(odd).tolist(), Cause.WAVEFRONT)


def disagreeing(solution: Solution) -> dict[int, Cause]:
    """The takes that fit far worse than the rest; or else those that come from elsewhere than they are said to."""
    if len(solution.joined) < _FEWEST:
        return {}
    for kind, cause in ((Kind.SCATTER, Cause.WAVEFRONT), (Kind.JITTER, Cause.CLOCKS)):
        if len(odd := _misfitting(solution, kind)):
            return dict.fromkeys(odd.tolist(), cause)
    odd = np.union1d(*(_misdirected(solution, angle) for angle in (BEARING, ELEVATION)))
    return dict.fromkeys(odd.tolist(), Cause.DIRECTION)


def _misfitting(solution: Solution, kind: Kind) -> Array:
    """By an F-test on the rows with this ``kind`` of scatter. An odd take spoils the others, so the worst go first."""
    posterior = solution.posterior
    rows = solution.kinds[1] == kind
    freedom = solution.freedom[..., rows].sum(axis=(1, 2))
    takes = np.flatnonzero(freedom >= 1)
    if len(takes) < _FEWEST:
        return takes[:0]
    freedom = freedom[takes]
    misfits = (posterior.residuals**2 / posterior.noise)[takes][..., rows].sum(axis=(1, 2)) / freedom
    by_chance = special.fdtri(freedom, (freedom.sum() - freedom) / 2, 1 - _FALSE_ALARM / len(takes))
    excess = misfits / (np.median(misfits) + 1e-300) / np.maximum(by_chance, _FAR_WORSE)
    return takes[(excess > max(excess.max() / 2, 1)) & (misfits > 1)]


def _misdirected(solution: Solution, angle: int) -> Array:
    """By Student's test of each take's error in one ``angle``, against those of all the takes that have less."""
    posterior = solution.posterior
    errors = posterior.mean.takes[:, angle]
    information = _take_information(posterior, posterior.noise) + _diagonal(1 / (solution.priors.takes + 1e-100))
    variances = np.linalg.inv(information)[:, angle, angle] + np.nan_to_num(solution.seen.aim_stds[:, angle]) ** 2
    sigmas = np.abs(errors - np.median(errors)) / np.sqrt(variances)
    order = np.argsort(sigmas)
    T = len(order)
    lesser = np.arange(max(T - (T - 1) // 3, _FEWEST), T)  # how many takes have less. Two in three must be sound
    spreads = np.sqrt(np.maximum(np.cumsum(sigmas[order] ** 2)[lesser - 1] / (lesser - 1), 1))
    odd = sigmas[order[lesser]] > spreads * special.stdtrit(lesser - 1, 1 - _FALSE_ALARM / (2 * T))
    return order[lesser[odd.argmax()] :] if odd.any() else order[:0]


def errors_when_left_out(solution: Solution) -> Array:
    """(T, 2), in radians: how far from its stated bearing and elevation each take is found by the others' array.

    The spreads and the lobes stay as all the takes gave them. Many takes are left out in a few groups.
    """
    rows = solution.rows
    noise = solution.posterior.noise
    T = len(noise)
    errors = np.full((T, 2), np.nan)
    priors = solution.priors.takes.copy()
    priors[:, [BEARING, ELEVATION]] = _ANYWHERE**2
    if not _has_elevations(solution):
        priors[:, ELEVATION] = 0
    by_bearing = np.argsort(solution.seen.aims[:, BEARING], kind="stable")
    for fold in range(min(T, _FOLDS) if T > 1 else 0):
        out = by_bearing[fold::_FOLDS]
        without = noise.copy()
        without[out] = np.inf
        others = Posterior(rows.design, rows.values, without, solution.priors)
        of_subarrays = rows.design.subarrays[out]
        doubt = np.vecdot(of_subarrays @ others.covariance.subarrays, of_subarrays)
        means = solution.kinds[1] == Kind.JITTER
        doubt[..., means] = _doubt_between(others, out, solution.phase_row, solution.joined[out])[..., None]
        weighed = noise.copy()
        weighed[out] += doubt
        left = (rows.values - predicted(rows.design, others.mean)) / weighed
        pull = np.einsum("tkrq,tkr->tq", rows.design.takes[out], left[out])
        information = _take_information(others, weighed)[out] + _diagonal(1 / (priors[out] + 1e-100))
        errors[out] = np.linalg.solve(information, pull[..., None])[:, design.AIM, 0][:, :2]
    return errors


def _doubt_between(posterior: Posterior, takes: Array, row: int, joined: Array) -> Array:
    """(takes, K): the variance of the mean phases that are predicted, about that of the ``joined`` subarrays."""
    draws = posterior.draws(32, np.random.default_rng(0))
    phases = np.einsum("tkp,skp->stk", posterior.design.subarrays[takes, :, row], draws.subarrays)
    shared = (phases * joined).sum(axis=2, keepdims=True) / np.maximum(joined.sum(axis=1, keepdims=True), 1)
    pooled = (((phases - shared) ** 2).mean(axis=0) * joined).sum(axis=1) / np.maximum(joined.sum(axis=1), 1)
    return np.broadcast_to(pooled[:, None], joined.shape)


def _has_elevations(solution: Solution) -> bool:
    """Whether a later fit would seek them."""
    stated = solution.seen.drawing.stated
    if stated.elevation is not None:
        return stated.elevation
    return not stated.geometry.collinear and bool(solution.seen.aims[:, ELEVATION].any())


def _take_information(posterior: Posterior, noise: Array) -> Array:
    """(T, Q, Q): what rows with this ``noise`` tell of their take's unknowns, if the array is known."""
    by_take = posterior.design.takes
    return np.einsum("tkrq,tkrp->tqp", by_take / noise[..., None], by_take)


def _diagonal(values: Array) -> Array:
    return values[..., None] * np.eye(values.shape[-1])
