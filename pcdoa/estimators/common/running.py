"""Runs one registered method on a batch: its needs, scaling, splitting, and the checks that hold for all."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pcdoa.estimators.common.algebra import as_columns, free_values, with_residual
from pcdoa.estimators.common.fits import ascending, merged
from pcdoa.estimators.common.series import over_snapshots
from pcdoa.estimators.contract import Fit, Method, Problem
from pcdoa.model.checks import Array, InputError

_BATCH_SAMPLES = 12_000  # keeps a batch's work arrays in cache, and memory flat
_WORDS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_ALIAS_MARGIN = 0.02  # in u: what 1% of error in the spacing or the frequency makes of a whole period

# A long search calls this every few milliseconds, so that a server can let more urgent work go first.
between_rounds: ContextVar[Callable[[], None]] = ContextVar("between_rounds", default=lambda: None)


def check_needs(method: Method, problem: Problem) -> None:
    """Refuse a problem that the method cannot take."""
    L, (M, K) = problem.n_sources, problem.X.shape[-2:]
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
    """Estimate unscaled trials, X (B, T, M̄, K). The sources come in ascending order."""
    check_needs(method, problem)
    run, (B, T, _, _) = partial(_in_batches, method), problem.X.shape
    fit = run(problem) if method.takes_snapshots or T == 1 else over_snapshots(run, problem)
    std = np.zeros(fit.u.shape) if fit.std_u is None else np.nan_to_num(fit.std_u, posinf=1)
    ambiguous = problem.geometry.field[1] < 1
    flags: dict[str, Any] = {
        "missing": np.isnan(fit.u).any(axis=1) & (problem.n_sources > 0),
        "edge": (np.abs(fit.u[..., None] - problem.field) < 1e-4).any(axis=(1, 2)),
        "ambiguous": np.full(B, ambiguous),
        "alias": (np.abs(problem.geometry.alias(fit.u)) < 1 + np.clip(4 * std, _ALIAS_MARGIN, 0.3)).any(axis=1)
        & (not ambiguous),
        "few_snapshots": np.full(B, method.needs_snapshots and problem.n_sources > T),
    }
    return replace(fit, flags={**fit.flags, **flags})


def _in_batches(method: Method, problem: Problem) -> Fit:
    _, T, M, K = problem.X.shape
    # The model's fit works on a few components, however many the snapshots.
    size = max(_BATCH_SAMPLES // (M * K * (min(T, 4) if method.models_errors else T)), 1)
    parts = [slice(start, start + size) for start in range(0, len(problem.X), size)]
    return merged([(np.arange(len(problem.X))[rows], _run(method, problem.take(rows))) for rows in parts])


def _run(method: Method, problem: Problem) -> Fit:
    problem, scale = unit_power(problem)
    fit = method.run(problem if method.takes_snapshots else replace(problem, X=problem.X[:, 0]))
    fit = ascending(with_residual(fit, problem))
    if fit.power is None:
        fit = replace(fit, power=_power(fit, problem))
    if fit.amplitudes is None or fit.residual is None:
        return fit
    return replace(fit, amplitudes=fit.amplitudes * scale[:, None], residual=fit.residual * scale[:, None, None])


def _power(fit: Fit, problem: Problem) -> Array:
    """From a fitted snapshot's amplitudes, or else from what the subarrays receive from each direction."""
    if fit.amplitudes is not None and problem.X.shape[1] == 1:
        return np.abs(fit.amplitudes) ** 2
    found = np.isfinite(fit.u)
    values = free_values(as_columns(problem.X), problem.geometry, np.nan_to_num(fit.u), found)
    return np.where(found, (np.abs(values) ** 2).mean(axis=1), np.nan)


def unit_power(problem: Problem) -> tuple[Problem, Array]:
    """The trials at unit mean power, and what each was divided by."""
    axes = tuple(range(1, problem.X.ndim))
    magnitude = np.abs(problem.X)
    peak = magnitude.max(axis=axes, keepdims=True)  # squaring first could overflow or underflow
    scale = peak * np.sqrt(((magnitude / peak) ** 2).mean(axis=axes, keepdims=True))
    return replace(problem, X=problem.X / scale), scale.ravel()
