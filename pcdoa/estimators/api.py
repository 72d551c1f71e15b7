"""The two public calls."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcdoa.estimators.common.fits import merged
from pcdoa.estimators.common.running import run_method
from pcdoa.estimators.common.spectra import display_grid
from pcdoa.estimators.contract import Fit, Method, Problem
from pcdoa.estimators.findings import FINDINGS, warnings_of
from pcdoa.estimators.registry import find_method
from pcdoa.estimators.result import Estimate
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError
from pcdoa.model.directions import to_deg, to_u
from pcdoa.model.measurement import Measurement, measure
from pcdoa.theory.bounds import std_to_deg

_MAX_GRID = 20_001
_REASONS = {
    "aided": "Rough positions were given, and the position-aided fit is the most accurate that uses them.",
    "ml": "There are no positions, so the blind maximum-likelihood fit is the most accurate.",
}


def estimate(
    X: ArrayLike,
    eta: ArrayLike,
    n_sources: int | None,
    method: str = "auto",
    *,
    xi: ArrayLike | None = None,
    xi_std: ArrayLike | None = None,
    phase_std_deg: float = 0.0,
    gain_std_db: float | None = None,
    heading_std_deg: float | None = None,
    sensor_std_deg: float | None = None,
    across: ArrayLike | None = None,
    across_std: ArrayLike = 0.0,
    near: bool | None = None,
    grid_deg: ArrayLike | None = None,
) -> Estimate:
    """Find the directions of ``n_sources`` sources; None counts them first.

    ``X`` is (M̄, K), a column for each subarray, or (T, M̄, K) for T snapshots. ``eta`` holds the M̄ sensor
    positions in a subarray. ``xi`` and ``across`` hold the K rough subarray positions along the axis and towards
    broadside. All are in wavelengths, as are their standard deviations, ``xi_std`` and ``across_std`` (one
    number, or one for each subarray). ``phase_std_deg`` is that of the clocks; 180° or more means no shared clock.

    The spreads of the subarrays' gains and headings, and of single sensors, are learned from the data where they
    are None; 0 says that there is no such error. ``near`` says whether the wavefronts are curved, and None
    leaves it to the data. ``grid_deg`` confines the search to those directions. Bad input raises ``InputError``.
    """
    measurement = measure(
        X,
        eta,
        xi=xi,
        xi_std=xi_std,
        phase_std_deg=phase_std_deg,
        gain_std_db=gain_std_db,
        heading_std_deg=heading_std_deg,
        sensor_std_deg=sensor_std_deg,
        across=across,
        across_std=across_std,
        near=near,
    )
    return estimate_measurement(measurement, n_sources, method, grid_deg)


def estimate_many(
    X: ArrayLike,
    eta: ArrayLike,
    n_sources: int | None,
    method: str = "auto",
    *,
    xi: ArrayLike | None = None,
    xi_std: ArrayLike | None = None,
    phase_std_deg: float = 0.0,
    gain_std_db: float | None = None,
    heading_std_deg: float | None = None,
    sensor_std_deg: float | None = None,
    across: ArrayLike | None = None,
    across_std: ArrayLike = 0.0,
    near: bool | None = None,
    grid_deg: ArrayLike | None = None,
    spectrum: bool = False,
) -> Estimate:
    """``estimate`` for a leading axis of independent trials, which ``xi`` and ``across`` may have too.

    Spectra are large, so they are computed only with ``spectrum=True``.
    """
    measurement = measure(
        X,
        eta,
        xi=xi,
        xi_std=xi_std,
        phase_std_deg=phase_std_deg,
        gain_std_db=gain_std_db,
        heading_std_deg=heading_std_deg,
        sensor_std_deg=sensor_std_deg,
        across=across,
        across_std=across_std,
        near=near,
        many=True,
    )
    return _estimate(measurement, n_sources, method, grid_deg, spectrum, slice(None))


def estimate_measurement(
    measurement: Measurement, n_sources: int | None, method: str = "auto", grid_deg: ArrayLike | None = None
) -> Estimate:
    """``estimate`` for data that is already checked: a batch of one."""
    return _estimate(replace(measurement, X=measurement.X[None]), n_sources, method, grid_deg, True, 0)


def auto_choice(measurement: Measurement) -> str:
    return "ml" if measurement.geometry.centres is None else "aided"


def _estimate(
    measurement: Measurement,
    n_sources: int | None,
    name: str,
    grid_deg: ArrayLike | None,
    spectrum: bool,
    trials: int | slice,
) -> Estimate:
    (B, T, _, _), auto = measurement.X.shape, isinstance(name, str) and name == "auto"
    model = find_method(auto_choice(measurement))
    method = model if auto else find_method(name)
    problem = Problem(
        measurement.X,
        measurement.geometry.for_trials(B),
        0 if n_sources is None else checks.whole(n_sources, "The number of sources", 1, checks.MAX_SOURCES),
        measurement.spreads,
        measurement.near,
        None if grid_deg is None else _grid(grid_deg),
    )
    fit = run_method(method, problem) if n_sources or method.models_errors else _counted(model, method, problem)

    series: Array | Callable[[], Array] | None = None if fit.series_u is None else to_deg(fit.series_u)[trials]
    if method.models_errors and T > 1 and fit.u.size:
        kept = replace(problem, X=problem.X.copy(), n_sources=fit.u.shape[1])  # the caller may reuse its array
        series = partial(_series, method.name, kept, trials)
    arrays = _in_degrees(fit) | (_spectrum(fit) if spectrum else {})
    flags = {key: fit.flags[key] for key in FINDINGS if fit.flags.get(key, np.False_).any()}
    return Estimate(
        method=method.name,
        warnings=measurement.warnings + warnings_of(flags, fit.u, problem.geometry),
        flags={key: raised[trials] for key, raised in flags.items()},
        reason=_REASONS[method.name] if auto else None,
        series_deg=series,
        errors={
            key: spread[trials] if isinstance(trials, slice) else float(spread[trials])
            for key, spread in fit.errors.items()
        },
        learned=tuple(key for key, spread in fit.errors.items() if not _as_stated(spread, problem.spreads.get(key))),
        **{key: values if key == "spectrum_deg" else values[trials] for key, values in arrays.items()},
    )


def _counted(model: Method, method: Method, problem: Problem) -> Fit:
    """Count the sources on the model, then estimate the trials of each count together."""
    counted = run_method(model, problem)
    counts, B = np.isfinite(counted.u).sum(axis=1), len(problem.X)
    parts = [(np.arange(B), Fit(np.zeros((B, 0)), flags={"no_source": counts == 0}))]
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        parts.append((rows, run_method(method, replace(problem.take(rows), n_sources=int(count)))))
    fit = merged(parts)
    caveats = {
        key: counted.flags[key] for key in ("faint", "left_out", "tapered", "gain_sensitive") if key in counted.flags
    }
    return replace(fit, count_evidence=counted.count_evidence, flags={**fit.flags, **caveats})


def _series(name: str, problem: Problem, trials: int | slice) -> Array:
    u = run_method(find_method(name), problem.singly()).u
    return to_deg(u.reshape(*problem.X.shape[:2], -1))[trials]


def _as_stated(spread: Array, stated: Any) -> bool:
    return stated is not None and not (spread > 1.001 * np.max(stated)).any()


def _in_degrees(fit: Fit) -> dict[str, Array]:
    arrays = {"theta_deg": to_deg(fit.u), "residual": fit.residual, "count_evidence": fit.count_evidence}
    if fit.std_u is not None:
        arrays["std_deg"] = std_to_deg(fit.std_u, fit.u)
    if fit.covariance_u is not None:
        slopes = (
            np.diff(np.eye(fit.u.shape[1]), axis=0) / np.sqrt(np.maximum(1 - np.nan_to_num(fit.u) ** 2, 1e-12))[:, None]
        )
        variance = np.vecdot(slopes @ np.nan_to_num(fit.covariance_u), slopes)
        arrays["gap_std_deg"] = np.where(np.isnan(fit.u[:, 1:]), np.nan, np.degrees(np.sqrt(np.abs(variance))))
    if fit.power is not None:
        strongest = np.nan_to_num(fit.power).max(axis=1, keepdims=True, initial=1e-300)
        arrays["power_db"] = 10 * np.log10(np.maximum(fit.power / strongest, 1e-30))
    if fit.curvature is not None and fit.curvature_std is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            arrays["range"] = 1 / fit.curvature
            arrays["range_std"] = np.where(fit.curvature == 0, np.inf, fit.curvature_std / fit.curvature**2)
    if fit.amplitudes is not None and fit.phases is not None:
        arrays["amplitudes"] = fit.amplitudes * fit.phases[..., 0]
        arrays["phase_offsets_deg"] = np.angle(fit.phases * fit.phases[..., :1].conj(), deg=True)
    return {name: values for name, values in arrays.items() if values is not None}


def _spectrum(fit: Fit) -> dict[str, Array]:
    if fit.spectrum is None:
        return {}
    at = display_grid(fit.u[0]) if fit.spectrum_u is None else fit.spectrum_u
    power = fit.spectrum(at)
    peak = np.maximum(power.max(axis=-1, keepdims=True), np.finfo(float).tiny)
    return {"spectrum_deg": to_deg(at), "spectrum": power / peak}


def _grid(grid_deg: ArrayLike) -> Array:
    theta = checks.numbers(grid_deg, "grid_deg")
    grid = np.unique(to_u(theta))
    if not 3 <= len(grid) <= _MAX_GRID or np.abs(theta).max() > 90:
        raise InputError(f"grid_deg must hold 3 to {_MAX_GRID:,} different directions from −90° to 90°.")
    return grid
