"""Notices snapshots that cannot be fitted together, because the sources or the array move or the clocks drift.

The test is whether single snapshots, each fitted by itself, leave far less than a still scene does.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pcdoa.conditioning.stillness import is_still
from pcdoa.estimators.common.algebra import as_columns, with_residual
from pcdoa.estimators.common.fits import ascending, merged
from pcdoa.estimators.common.misfit import Eigenvalues
from pcdoa.estimators.common.series import over_snapshots
from pcdoa.estimators.contract import Fit, Problem
from pcdoa.estimators.likelihood.model import CLOSE
from pcdoa.model.checks import Array
from pcdoa.model.errors import GAIN

Still = Callable[[Problem], Fit]

_PROBES, _VOTERS = 5, 25  # snapshots that decide whether the scene changes, and that give the median if it does
_FEWEST_PROBES, _ENOUGH = 3, 8  # snapshots; and degrees of freedom, or snapshots a source, that show a level
_FAR_LESS, _THINNER, _SILENT = 2.0, 0.4, 0.1  # ratios of power
_SIGNS = "poor_fit", "large_errors", "left_out"
_WIDEST_GAINS = 4 * GAIN.typical


def allowing_for_motion(problem: Problem, eigen: Eigenvalues, fit: Fit, still: Still) -> Fit:
    """``fit``, with the median over single snapshots in the trials that change. ``eigen`` is over the snapshots."""
    parts = [(np.arange(len(fit.u)), fit)]
    problem = replace(problem, beacons=())  # a median has no covariance for them to act through
    for trial in np.flatnonzero(_suspect(problem, eigen, fit))[:, None]:
        if L := _sources_if_changing(one := problem.take(trial), eigen.take(trial), fit, trial.item(), still):
            voters, one = _spread_out(one, _VOTERS), replace(one, n_sources=L)
            median = over_snapshots(lambda each: ascending(with_residual(still(each), each)), one, voters)
            flags = {**median.flags, "varying": np.ones(1, bool)}
            parts.append((trial, replace(median, flags=flags, series_u=None)))
    fit = merged([(rows, with_residual(part, problem.take(rows))) for rows, part in parts])
    return ascending(fit, problem.n_sources or np.isfinite(fit.u).sum(axis=1).max())


def _suspect(problem: Problem, eigen: Eigenvalues, fit: Fit) -> Array:
    """Where the still scene leaves a pattern, or where a chain of close sources may be one that moves."""
    (B, T, _, _), counts = problem.X.shape, np.isfinite(fit.u).sum(axis=1)
    single = Eigenvalues.of_columns(as_columns(problem.X[:, [T // 2]], problem.geometry), problem.geometry)
    suspect = np.any([fit.flags.get(key, np.zeros(B, bool)) for key in _SIGNS], axis=0)
    for L in np.unique(counts[counts > 0]):
        these = counts == L
        suspect |= these & eigen.stands_out(L + 1)
        # Motion can spread over so many eigenvalues that none stands out. A single snapshot shows the true noise.
        if eigen.dof(L) and single.dof(L) > _ENOUGH:
            suspect |= these & (eigen.noise(L) > _FAR_LESS * single.noise(L))
        if not problem.n_sources and 1 < L <= T:
            chain = (np.diff(np.sort(fit.u, axis=1)) * problem.geometry.length < CLOSE).any(axis=1)
            suspect |= these & chain & (eigen.rank(L) > 1) & _thinner_at_first(problem.X, eigen, L)
    return suspect & (counts > 0)


def _thinner_at_first(X: Array, eigen: Eigenvalues, L: int) -> Array:
    """Whether the first quarter of the snapshots lacks much of the weakest component, as it does with motion."""
    B, T = X.shape[:2]
    if T < _ENOUGH * L:
        return np.ones(B, bool)
    early, rows, weakest = Eigenvalues.of(X[:, : T // 4].reshape(B, T // 4, -1)), np.arange(B), eigen.rank(L) - 1

    def over_noise(one: Eigenvalues) -> Array:
        return (one.values[rows, weakest] - eigen.noise(L) * (one.m + one.n)) / one.m

    return over_noise(early) < _THINNER * over_noise(eigen)


def _spread_out(problem: Problem, count: int) -> Array:
    """The strongest snapshot in each of ``count`` stretches of one trial, unless it is all but silent."""
    power = (np.abs(problem.X[0]) ** 2).sum(axis=(1, 2))
    stretches = np.array_split(np.arange(len(power)), min(count, len(power)))
    chosen = np.array([stretch[power[stretch].argmax()] for stretch in stretches])
    return chosen[power[chosen] > _SILENT * power.max()]


def _sources_if_changing(problem: Problem, eigen: Eigenvalues, fit: Fit, trial: int, still: Still) -> int:
    """How many sources the snapshots of one trial show singly, or 0 if the still scene stands.

    The moving scene must beat the still one on the same snapshots, since those of a burst are stronger than the rest.
    """
    probes = _spread_out(problem, _PROBES)
    counted = np.isfinite(fit.u[trial]).sum()
    if len(probes) < min(_FEWEST_PROBES, problem.X.shape[1]) or fit.left is None:
        return 0
    # Gains do not change. Learned afresh in each snapshot, they would take up a close pair's beat.
    spreads = {**problem.spreads, GAIN.name: min(float(fit.errors[GAIN.name][trial]), _WIDEST_GAINS)}
    each = still(replace(problem, spreads=spreads).singly(probes))
    if each.left is None:
        return 0
    L = int(np.median(np.isfinite(each.u).sum(axis=1)))
    # All in powers for each degree of freedom, against the mean power of the whole.
    power = (np.abs(problem.X[0]) ** 2).mean(axis=(1, 2))
    singly = np.median(np.nan_to_num(each.left, nan=1) * power[probes]) / power.mean()
    total = eigen.values.sum() / (eigen.m * eigen.n)
    floor = eigen.noise(counted + 1)[0] / total if eigen.dof(counted + 1) else singly
    if eigen.m < _ENOUGH * max(L, 1):  # so few snapshots span what they like, so the fit itself must answer
        together = fit.left[trial] if counted <= L else eigen.noise(L)[0] / total
    else:  # errors of the array hold still too, and so lie in the leading components
        together = _left_by_components(problem.X[0], probes, max(L, 1)) / power.mean()
        if counted > L and is_still(problem.X[0]) and eigen.rank(counted + 1)[0] <= counted:
            return 0
    return L if together - singly > max((_FAR_LESS - 1) * singly, _FAR_LESS * (singly - floor)) else 0


def _left_by_components(X: Array, probes: Array, count: int) -> float:
    """The usual power for each channel that the leading components of snapshots (T, M̄, K) leave of some of them."""
    rows = X.reshape(len(X), -1)
    gram = rows @ rows.conj().T if len(rows) < rows.shape[1] else rows.conj().T @ rows
    leading = np.linalg.eigh(gram)[1][:, -count:]
    basis = np.linalg.qr(rows.conj().T @ leading)[0] if len(rows) < rows.shape[1] else leading
    rest = rows[probes] - rows[probes] @ basis @ basis.conj().T
    return float(np.median((np.abs(rest) ** 2).mean(axis=1))) * rows.shape[1] / max(rows.shape[1] - count, 1)
