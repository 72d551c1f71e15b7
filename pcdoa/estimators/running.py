"""Runs one registered method on a batch: needs, scaling, splitting and units."""

from dataclasses import replace
from typing import Any

import numpy as np

from pcdoa.estimators.algebra import residual
from pcdoa.estimators.contract import Fit, Method, Problem
from pcdoa.estimators.outcome import Outcome
from pcdoa.estimators.series import over_snapshots
from pcdoa.estimators.spectra import display_grid
from pcdoa.model.checks import Array, InputError
from pcdoa.model.geometry import to_deg, unambiguous_u, uniform_spacing
from pcdoa.theory.bounds import std_to_deg

_BATCH_SAMPLES = 12_000  # keeps a batch's work arrays in cache, and memory flat
_WORDS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_PER_SOURCE = ("u", "amplitudes", "phases", "std_u")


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
    if method.needs_positions and problem.xi is None:
        raise InputError(f"{method.label} needs rough subarray positions. Give xi, or use another method.")
    if method.needs_uniform and uniform_spacing(problem.eta) is None:
        raise InputError(f"{method.label} needs evenly spaced sensors. Use another method.")


def run_method(method: Method, problem: Problem, spectrum: bool) -> Outcome:
    """Estimate unscaled trials, X (B, T, M̄, K)."""
    check_needs(method, problem)
    B, T, M, K = problem.X.shape
    if not method.takes_snapshots:
        xi = None if problem.xi is None else np.repeat(problem.xi, T, axis=0)
        problem = replace(problem, X=problem.X.reshape(B * T, M, K), xi=xi)
    problem, scale = unit_power(problem)
    parts = [method.run(part) for part in batches(problem)]
    fit = _sorted(_joined(parts))
    fields: dict[str, Array] = {}
    overall, shown = fit, np.arange(B)
    if len(fit.u) > B:
        overall, shown = over_snapshots(fit, problem.X.reshape(B, T, -1), independent=not method.needs_positions)
        fields["series_deg"] = to_deg(fit.u.reshape(B, T, -1))
    u, std_u = overall.u, overall.std_u

    flags: dict[str, Any] = dict(overall.flags)
    flags["missing"] = np.isnan(u).any(axis=1)
    flags["edge"] = (np.abs(u[..., None] - problem.field) < 1e-4).any(axis=(1, 2))
    flags["ambiguous"] = np.full(B, unambiguous_u(problem.eta) < 1)
    flags["few_snapshots"] = np.full(B, method.needs_snapshots and problem.n_sources > T)
    fields["theta_deg"] = to_deg(u)
    if std_u is not None:
        fields["std_deg"] = std_to_deg(std_u, u)
    if fit.amplitudes is not None and fit.phases is not None:
        amplitudes, phases = fit.amplitudes[shown], fit.phases[shown]
        rest = residual(
            problem.X[:, 0] if method.takes_snapshots else problem.X[shown],
            problem.eta,
            fit.u[shown],
            amplitudes,
            phases,
        )
        fields["amplitudes"] = amplitudes * phases[..., 0] * scale[shown, None]
        fields["phase_offsets_deg"] = np.angle(phases * phases[..., :1].conj(), deg=True)
        fields["residual"] = rest * scale[shown, None, None]
    if spectrum:
        fields |= _spectrum(parts, shown)
    grid = fields.pop("spectrum_deg", None)
    return Outcome(np.full(B, method.name, object), fields, flags, grid)


def batches(problem: Problem) -> list[Problem]:
    size = max(_BATCH_SAMPLES // problem.X[0].size, 1)
    return [problem.take(slice(i, i + size)) for i in range(0, len(problem.X), size)]


def unit_power(problem: Problem) -> tuple[Problem, Array]:
    """The trials at unit mean power, and what each was divided by."""
    axes = tuple(range(1, problem.X.ndim))
    magnitude = np.abs(problem.X)
    peak = magnitude.max(axis=axes, keepdims=True)  # squaring first could overflow or underflow
    scale = peak * np.sqrt(((magnitude / peak) ** 2).mean(axis=axes, keepdims=True))
    return replace(problem, X=problem.X / scale), scale.ravel()


def _joined(parts: list[Fit]) -> Fit:
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in _PER_SOURCE
        if getattr(parts[0], name) is not None
    }
    flags = {key: np.concatenate([part.flags[key] for part in parts]) for key in parts[0].flags}
    return replace(parts[0], **arrays, flags=flags)


def _sorted(fit: Fit) -> Fit:
    order = np.arange(len(fit.u))[:, None], np.argsort(fit.u, axis=1)
    present = [name for name in _PER_SOURCE if getattr(fit, name) is not None]
    return replace(fit, **{name: getattr(fit, name)[order] for name in present})


def _spectrum(parts: list[Fit], shown: Array) -> dict[str, Array]:
    size = len(parts[0].u)
    first = parts[shown[0] // size]
    at = display_grid(first.u[shown[0] % size]) if first.spectrum_u is None else first.spectrum_u
    curves = []
    for index in np.unique(shown // size):
        part, rows = parts[index], shown[shown // size == index] % size
        if part.spectrum is None:
            return {}
        power = part.spectrum(at)[rows]
        if power.shape[1] == part.u.shape[1]:
            power = np.take_along_axis(power, np.argsort(part.u[rows], axis=1)[..., None], axis=1)
        curves.append(power / np.maximum(power.max(axis=-1, keepdims=True), np.finfo(float).tiny))
    return {"spectrum_deg": to_deg(at), "spectrum": np.concatenate(curves)}
