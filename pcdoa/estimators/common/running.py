"""Runs one registered method on a batch: its needs, scaling, splitting, and the checks that hold for all."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from functools import partial

import numpy as np

from pcdoa.estimators.common.algebra import as_columns, directions_of, free_values, with_residual
from pcdoa.estimators.common.fits import ascending, merged
from pcdoa.estimators.common.misfit import excess, free_dof, free_energy
from pcdoa.estimators.common.series import over_snapshots
from pcdoa.estimators.contract import WIDEST_SKY, Fit, Method, Problem
from pcdoa.estimators.images import field_flags
from pcdoa.model.checks import Array, InputError

_BATCH_SAMPLES = 12_000  # keeps a batch's work arrays in cache, and memory flat
_WORDS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_FALSE_RISE = 0.01  # the chance that level sources are taken for raised ones

# A long search calls this every few milliseconds, so that a server can let more urgent work go first.
between_rounds: ContextVar[Callable[[], None]] = ContextVar("between_rounds", default=lambda: None)


def check_needs(method: Method, problem: Problem) -> None:
    """Refuse a problem that the method cannot take."""
    L, (M, K), geometry = problem.n_sources, problem.X.shape[-2:], problem.geometry
    if method.takes != "any" and not (geometry.alike and (geometry.straight or method.takes == "alike")):
        raise InputError(
            f"{method.label} needs {'straight ' * (method.takes == 'lines')}subarrays that are alike and parallel. "
            "Use ml, aided, music or beamforming."
        )
    if problem.elevation and (geometry.collinear or method.takes == "lines"):
        raise InputError(
            f"{method.label} cannot find elevations here, as the sensors that it can join lie on one line. "
            "Leave elevation to the data, or give positions off that line and use aided."
        )
    if problem.elevation and geometry.length > 3 * WIDEST_SKY and not geometry.straight:
        raise InputError(f"A subarray of {geometry.length:.0f} wavelengths is too wide to search for elevations.")
    if L >= M:
        raise InputError(
            f"{_WORDS[L].capitalize()} sources need {_WORDS[L + 1]} sensors or more in a subarray, "
            f"and there are only {M}. Use more sensors or fewer sources."
        )
    if method.needs_subarrays and K < L:
        raise InputError(
            f"{method.label} needs at least {L} subarrays for {L} sources, and there are only {K}. "
            "Use more subarrays or fewer sources."
        )
    if method.needs_positions and problem.geometry.centres is None:
        raise InputError(f"{method.label} needs rough subarray positions. Give xi, or use another method.")
    if method.needs_uniform and problem.geometry.spacing is None:
        raise InputError(f"{method.label} needs evenly spaced sensors. Use another method.")


def run_method(method: Method, problem: Problem) -> Fit:
    """Estimate unscaled trials, X (B, T, M̄, K). The sources come in ascending order.

    A problem whose bins are wide goes to the method's fit of a wide band. ``band_model`` decides whether they are.
    """
    places_sources = method.models_errors and method.needs_positions
    on_one_line = problem.geometry.collinear  # no source is among such subarrays, however near
    problem = method.given(problem)
    check_needs(method, problem)
    B, T, _, _ = problem.X.shape
    bins = problem.bins if problem.bins and problem.bins.wide else None
    if bins and method.wide:
        fit = replace(ascending(method.wide(problem)), ratios=bins.ratios)
        flags = {}
    else:
        run = partial(_in_batches, method)
        fit = run(problem) if method.takes_snapshots or T == 1 else over_snapshots(run, problem)
        too_few = np.full(B, method.needs_snapshots and problem.n_sources > T)
        flags = {
            "too_wide": np.full(B, bins is not None and len(bins.ratios) > 1),
            "few_snapshots": fit.flags.get("few_snapshots", too_few),
        }
    flags["too_near"] = np.full(B, problem.among and not (places_sources or on_one_line))
    flags["missing"] = np.asarray(np.isnan(fit.u).any(axis=1) & (problem.n_sources > 0))
    return replace(fit, flags={**fit.flags, **flags, **field_flags(fit, problem)})


def _in_batches(method: Method, problem: Problem) -> Fit:
    _, T, M, K = problem.X.shape
    # The model's fit works on a few components, however many the snapshots.
    size = max(_BATCH_SAMPLES // (M * K * (min(T, 4) if method.models_errors else T)), 1)
    parts = [slice(start, start + size) for start in range(0, len(problem.X), size)]
    return merged([(np.arange(len(problem.X))[rows], _run(method, problem.take(rows))) for rows in parts])


def _run(method: Method, problem: Problem) -> Fit:
    between_rounds.get()()
    problem, scale = unit_power(problem)
    fit = ascending(
        with_residual(method.run(problem) if method.models_errors else _level_or_raised(method, problem), problem)
    )
    if fit.power is None:
        fit = replace(fit, power=_power(fit, problem))
    if fit.amplitudes is None or fit.residual is None:
        return fit
    return replace(fit, amplitudes=fit.amplitudes * scale[:, None], residual=fit.residual * scale[:, None, None])


def _level_or_raised(method: Method, problem: Problem) -> Fit:
    """A method without a model of its own runs both ways. Raised sources must leave less, by an F-test."""
    given = problem if method.takes_snapshots else replace(problem, X=problem.X[:, 0])
    tried = (False,) if method.takes == "lines" else problem.elevations
    fits = [method.run(replace(given, elevation=raised)) for raised in tried]
    if len(fits) == 1 or fits[1].tilt is None:
        return fits[0]
    X, geometry, L = as_columns(problem.X, problem.geometry), problem.geometry, problem.n_sources
    level, raised = (
        1e-9 + (free_energy(X, geometry, *directions_of(fit, geometry)) / X[0].size if fit.left is None else fit.left)
        for fit in fits
    )
    dof = free_dof(X, geometry, L) - L
    rows = np.flatnonzero(excess(level, dof + L / 2, raised, dof, _FALSE_RISE))
    if len(rows) in (0, len(X)):
        return fits[bool(len(rows))]
    return merged([(np.arange(len(X)), fits[0]), (rows, method.run(replace(given.take(rows), elevation=True)))])


def _power(fit: Fit, problem: Problem) -> Array:
    """From a fitted snapshot's amplitudes, or else from what the subarrays receive from each direction."""
    if fit.amplitudes is not None and problem.X.shape[1] == 1:
        return np.abs(fit.amplitudes) ** 2
    found, geometry = np.isfinite(fit.u), problem.geometry
    values = free_values(as_columns(problem.X, geometry), geometry, *directions_of(fit, geometry), found)
    return np.where(found, (np.abs(values) ** 2).mean(axis=1), np.nan)


def unit_power(problem: Problem) -> tuple[Problem, Array]:
    """The trials at unit mean power, and what each was divided by."""
    axes = tuple(range(1, problem.X.ndim))
    magnitude = np.abs(problem.X)
    peak = magnitude.max(axis=axes, keepdims=True)  # squaring first could overflow or underflow
    scale = peak * np.sqrt(((magnitude / peak) ** 2).mean(axis=axes, keepdims=True))
    return replace(problem, X=problem.X / scale), scale.ravel()
